import type { EntityMetadata } from 'typeorm';
import { ScopekitError, show } from '../../errors.js';
import { outOfScope } from '../../scopes/declare/index.js';
import { report, violation } from '../../violations.js';
import type { Level } from './levels.js';

type Lacking = Pick<Level, 'entity' | 'name' | 'contextKey'>;

function lacksTenant({ entity, name, contextKey }: Lacking, outcome = ''): ScopekitError {
  return new ScopekitError(
    'MISSING_TENANT',
    `${entity.name} belongs to a ${name}, and the context has no "${contextKey}". ${outcome}Run this inside runWithContext({ ${contextKey} }, body), or inside withoutScopes(['${name}'], body) to reach every ${name}.`,
  );
}

export function missingTenant(level: Lacking): ScopekitError {
  return violation(lacksTenant(level));
}

export function reportMissingTenant(level: Lacking): void {
  report(level.entity, () =>
    lacksTenant(level, `With missing: 'report' the query was let through, unscoped. `),
  );
}

export function invalidTenant(
  { holder, contextKey, property }: Level,
  value: unknown,
  reason?: string,
): ScopekitError {
  const several = Array.isArray(value) ? " For several, pass TypeORM's In([...])." : '';
  return new ScopekitError(
    'INVALID_TENANT',
    `The context's "${contextKey}" is ${show(value)}, which ${holder.name}.${property} cannot hold${reason ? `: ${reason}` : ''}. Pass the key of one tenant, exactly as it is stored.${several}`,
    { status: 400 },
  );
}

export function invalidTenants({ entity, contextKey, name }: Level, what: string): ScopekitError {
  return new ScopekitError(
    'INVALID_TENANT',
    `The context's "${contextKey}" holds ${what}, which ${entity.name} cannot be scoped by. Pass one key or In([...]) with a few, or reach them all inside withoutScopes(['${name}'], body).`,
    { status: 400 },
  );
}

export function otherTenantValue({
  entity,
  property,
  name,
}: Pick<Level, 'entity' | 'property' | 'name'>): ScopekitError {
  return outOfScope(`${entity.name}.${property} can only be set to the current ${name}.`, [name]);
}

export function namesNoneOfSeveral({ entity, property, name, contextKey }: Level): ScopekitError {
  return outOfScope(
    `The context's "${contextKey}" is a list, so ${entity.name}.${property} must be set to one of its keys.`,
    [name],
  );
}

const namesOf = (levels: readonly Level[]): string[] => [
  ...new Set(levels.map(({ name }) => name)),
];

export function crossesTenants(entity: EntityMetadata, levels: readonly Level[]): ScopekitError {
  return outOfScope(
    `This write would move a row of ${entity.name} to another ${namesOf(levels).join(' or ')}, or link it to another's row. That is refused also among the tenants of a list.`,
    namesOf(levels),
  );
}

export function lacksParent(
  entity: EntityMetadata,
  path: string,
  levels: readonly Level[],
): ScopekitError {
  return outOfScope(
    `${entity.name} gets its tenant through "${path}", so a row cannot be without one. Set it, or delete the row. To move a row between two lists, save it alone first, with its new "${path}".`,
    namesOf(levels),
  );
}

export function leavesOrphans(
  entity: EntityMetadata,
  child: EntityMetadata,
  levels: readonly Level[],
): ScopekitError {
  return outOfScope(
    `Deleting this ${entity.name} would leave rows of ${child.name} without the parent from which they have their tenant. Delete them first, or give their foreign key onDelete: 'CASCADE'.`,
    namesOf(levels),
  );
}

export function onlyAdminMay(verb: string, levels: readonly Level[]): ScopekitError {
  const { entity, through } = levels[0] as Level;
  return outOfScope(
    `A row of ${entity.name} belongs to each tenant in its "${through?.propertyPath}", so no single tenant may ${verb} it.`,
    namesOf(levels),
  );
}

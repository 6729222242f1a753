import type { EntityMetadata } from 'typeorm';
import { stateOf, writeChoices } from '../scopes/choose/index.js';
import { nullsOfLoad } from '../scopes/write/index.js';
import type { Builder, Column, Relation } from '../typeorm/members.js';
import { updatedPaths, valueSetsOf } from '../typeorm/writes.js';
import { type Written, writtenTo } from './foreign-keys.js';
import { type Guards, guardsOf, isGuardedColumn, tenantAt } from './guards.js';
import { compositeKeysOf } from './tenant/composite-keys.js';
import type { Tenant } from './tenant/current.js';
import { assertOwnKeys } from './tenant/stamps.js';

/**
 * The paths that an update sets, if they are not those that TypeORM would set. It leaves alone a
 * relation that was loaded as null, and the part of a composite foreign key that holds the tenant.
 */
export function assignedPaths(
  builder: Builder,
  entity: EntityMetadata,
  tenants: readonly Tenant[],
): string[] | undefined {
  const [values] = valueSetsOf(builder);
  if (!values) return undefined;
  const unlinks = stateOf(builder)?.unlinks;
  const narrowed = new Map<Relation, readonly Column[]>();
  for (const { relation, tenants: held, cleared } of compositeKeysOf(entity)) {
    const stamped = held.filter((column) => tenantAt(tenants, column));
    const value: unknown = relation.getEntityValue(values);
    if (relation === unlinks) return cleared.map(({ propertyPath }) => propertyPath);
    if (value === null) narrowed.set(relation, cleared);
    else if (stamped.length > 0 && typeof value === 'object')
      narrowed.set(
        relation,
        relation.joinColumns.filter((column) => !stamped.includes(column)),
      );
  }
  for (const relation of nullsOfLoad(entity, values)) narrowed.set(relation, []);
  if (narrowed.size === 0) return undefined;

  const paths = updatedPaths(builder, entity, values).flatMap((path) => {
    for (const [{ propertyPath }, columns] of narrowed) {
      if (path === propertyPath || path.startsWith(`${propertyPath}.`))
        return columns.map((column) => column.propertyPath);
    }
    return path;
  });
  return [...new Set(paths)];
}

export function updateGuards(builder: Builder, entity: EntityMetadata): Guards {
  return guardsOf(entity, writeChoices(builder, entity), 'update');
}

export function assignedColumns(builder: Builder, { entity, tenants }: Guards): Column[] {
  const [values = {}] = valueSetsOf(builder);
  for (const tenant of tenants) assertOwnKeys(tenant, values);
  const paths = assignedPaths(builder, entity, tenants) ?? updatedPaths(builder, entity, values);
  return paths.flatMap((path) => entity.findColumnsWithPropertyPath(path));
}

export function guardedValues(
  builder: Builder,
  guards: Guards,
  columns: readonly Column[],
): Written {
  const [values = {}] = valueSetsOf(builder);
  const guarded = columns.filter((column) => isGuardedColumn(guards, column));
  return writtenTo(guards, guarded, values);
}

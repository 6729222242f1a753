import type { EntityMetadata, ObjectLiteral } from 'typeorm';
import { getContext, type RequestContext } from '../context.js';
import { typeNameOf } from '../dialects/column-kinds.js';
import { show } from '../errors.js';
import { declareScopes, isRecord, type ScopeFunction } from '../scopes/definitions.js';
import { scopesOf } from '../scopes/entity-scopes.js';
import { invalidDeclaration } from '../scopes/errors.js';
import { keyText, storedValue } from '../scopes/keys.js';
import { type Declarable, nameOf } from '../scopes/registry.js';
import { type Column, escapedColumn } from '../typeorm/members.js';
import { mainEntityOf } from '../typeorm/writes.js';
import { invalidTenant, missingTenant, otherTenantValue } from './errors.js';
import { canonicalKey } from './tenant-keys.js';

/** The context's tenant, for one entity. */
export interface Tenant {
  readonly entity: EntityMetadata;
  readonly property: string;
  readonly column: Column;
  /** Its key as it goes to the driver. */
  readonly stored: unknown;
  /** Its key as an entity holds it. */
  readonly value: unknown;
}

export function declareTenant(target: Declarable, property: unknown, from: unknown): void {
  const contextKey = from ?? property;
  for (const name of [property, contextKey]) {
    if (typeof name === 'string' && name) continue;
    throw invalidDeclaration(nameOf(target), `@TenantScope takes names, not ${show(name)}.`);
  }
  const traits = { tenantProperty: property as string, contextKey: contextKey as string };
  const tenant: ScopeFunction = (qb, alias, context) => {
    const entity = mainEntityOf(qb) as EntityMetadata;
    const { column, stored } = currentTenant(
      entity,
      traits.tenantProperty,
      traits.contextKey,
      context,
    );
    qb.andWhere(`${escapedColumn(qb, alias, column)} = :tenant`, { tenant: stored });
  };
  declareScopes(target, { tenant }, { kind: 'default', required: true, ...traits });
}

export function tenantColumn(entity: EntityMetadata, property: string): Column {
  const relation = entity.findRelationWithPropertyPath(property);
  const [column, ...more] = relation
    ? relation.joinColumns.filter(() => relation.isWithJoinColumn)
    : entity.columns.filter(({ propertyPath }) => propertyPath === property);
  if (column && !column.isVirtualProperty && !(relation && more.length > 0)) return column;
  throw invalidDeclaration(
    entity.name,
    `@TenantScope('${property}') names no column, and no many-to-one with a single join column.`,
  );
}

export function validateTenant(entity: EntityMetadata): void {
  for (const { scope, entity: holder } of scopesOf(entity).defaults) {
    if (scope.tenantProperty) tenantColumn(holder, scope.tenantProperty);
  }
}

export function currentTenant(
  entity: EntityMetadata,
  property: string,
  contextKey: string,
  context: RequestContext = getContext(),
): Tenant {
  const column = tenantColumn(entity, property);
  const inContext: unknown = context[contextKey];
  if (inContext === undefined || inContext === null) throw missingTenant(entity, contextKey);
  if (typeof inContext === 'string' && !inContext.trim()) throw missingTenant(entity, contextKey);

  const fromEntity: unknown = isRecord(inContext)
    ? column.referencedColumn?.getEntityValue(inContext)
    : undefined;
  const given = fromEntity ?? inContext;
  const stored = canonicalKey(column, column.transformer ? storedValue(column, given) : given);
  if (stored === undefined) throw invalidTenant(entity, contextKey, property, inContext);

  // TypeORM loads a bigint as text.
  const plain =
    typeof stored === 'number' && typeNameOf(column) === 'bigint' ? `${stored}` : stored;
  return { entity, property, column, stored, value: column.transformer ? given : plain };
}

/** Refuses a value for the tenant's column, as it goes to the driver, unless it is the tenant. */
export function assertOwnValue(tenant: Tenant, stored: unknown): void {
  if (stored === tenant.stored) return;
  const columns = [tenant.column];
  const key = canonicalKey(tenant.column, stored);
  if (key === undefined || keyText(columns, [key]) !== keyText(columns, [tenant.stored])) {
    throw otherTenantValue(tenant.entity, tenant.property);
  }
}

/** Whether a new row needs the stamp. If it names a tenant, that must be the current one. */
export function needsStamp(tenant: Tenant, row: ObjectLiteral): boolean {
  const given: unknown = tenant.column.getEntityValue(row);
  if (given === tenant.value) return false;
  if (given !== undefined && given !== null) {
    assertOwnValue(tenant, storedValue(tenant.column, given));
  }
  // Another spelling of the same key is replaced, or SQLite would store it as another tenant.
  return given === undefined || given === null || !tenant.column.transformer;
}

/** Sets the tenant of a row. A related object that it holds is replaced, never changed. */
export function stamp({ column, value }: Tenant, row: ObjectLiteral): void {
  const { relationMetadata: relation, referencedColumn, embeddedMetadata } = column;
  let holder = row;
  for (const embedded of embeddedMetadata?.embeddedMetadataTree ?? []) {
    const before: unknown = holder[embedded.propertyName];
    holder = holder[embedded.propertyName] = Object.assign(embedded.create(), before) as object;
  }
  if (!column.isVirtual) holder[column.propertyName] = value;
  if (!relation || !referencedColumn) return;

  const name = relation.isLazy ? `__${relation.propertyName}__` : relation.propertyName;
  const related: unknown = holder[name];
  if (isRecord(related) && String(referencedColumn.getEntityValue(related)) === String(value))
    return;
  if (column.isVirtual || (related !== undefined && relation.joinColumns.length === 1)) {
    holder[name] = referencedColumn.createValueMap(value);
  }
}

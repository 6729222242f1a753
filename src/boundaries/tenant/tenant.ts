import type { EntityMetadata, ObjectLiteral } from 'typeorm';
import { getContext, type RequestContext } from '../../context.js';
import { typeNameOf } from '../../dialects/values/column-kinds.js';
import { distortionOf, holdsKey } from '../../dialects/values/column-limits.js';
import { show } from '../../errors.js';
import { declareScopes, type ScopeFunction, scopesOf } from '../../scopes/declare/index.js';
import { canonicalKey } from '../../sql/canonical-keys.js';
import { keyText, storedValue } from '../../sql/keys.js';
import { type Column, escapedColumn, shallowCopy } from '../../typeorm/members.js';
import { type Declarable, invalidDeclaration, nameOf } from '../../typeorm/metadata/registry.js';
import { ownValue, replaceValue } from '../../typeorm/relation-values.js';
import { mainEntityOf } from '../../typeorm/writes.js';
import { isRecord } from '../../values.js';
import { sharersOfTenant } from './composite-keys.js';
import { invalidTenant, missingTenant, otherTenantValue } from './errors.js';
import { tenantColumn } from './tenant-column.js';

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
    qb.andWhere(holdsKey(column, escapedColumn(qb, alias, column), ':tenant'), { tenant: stored });
  };
  declareScopes(target, { tenant }, { kind: 'default', required: true, ...traits });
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
  const distortion = distortionOf(column, stored);
  if (distortion) throw invalidTenant(entity, contextKey, property, inContext, distortion);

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

/**
 * Refuses a row that names another tenant beside a related object with a composite key, or in one.
 * TypeORM reads only one of those places. Returns whether the row has such an object.
 */
export function assertOwnKeys(tenant: Tenant, row: ObjectLiteral): boolean {
  const { entity, column } = tenant;
  const named = sharersOfTenant(entity, row).map(({ related, referenced }): unknown =>
    referenced.getEntityValue(related),
  );
  if (named.length === 0) return false;
  for (const value of column.isVirtual ? named : [...named, ownValue(column, row)]) {
    if (value !== undefined && value !== null) assertOwnValue(tenant, storedValue(column, value));
  }
  return true;
}

/** Whether a new row needs the stamp. If it names a tenant, that must be the current one. */
export function needsStamp(tenant: Tenant, row: ObjectLiteral): boolean {
  const isShared = assertOwnKeys(tenant, row);
  const given: unknown = tenant.column.getEntityValue(row);
  if (given === tenant.value) return isShared;
  if (given !== undefined && given !== null) {
    assertOwnValue(tenant, storedValue(tenant.column, given));
  }
  // Another spelling of the same key is replaced, or SQLite would store it as another tenant.
  return given === undefined || given === null || !tenant.column.transformer;
}

/** Sets the tenant of a row. A related object that it holds is replaced, never changed. */
export function stamp({ entity, column, value }: Tenant, row: ObjectLiteral): void {
  const { relationMetadata: relation, referencedColumn, embeddedMetadata } = column;
  let holder = row;
  for (const embedded of embeddedMetadata?.embeddedMetadataTree ?? []) {
    const before: unknown = holder[embedded.propertyName];
    holder = holder[embedded.propertyName] = Object.assign(embedded.create(), before) as object;
  }
  if (!column.isVirtual) holder[column.propertyName] = value;
  for (const { relation, related, referenced } of sharersOfTenant(entity, row)) {
    const named: unknown = referenced.getEntityValue(related);
    if (named === undefined || named === value || column.transformer) continue;
    replaceValue(
      relation,
      row,
      Object.assign(shallowCopy(related), referenced.createValueMap(value)),
    );
  }
  if (!relation || !referencedColumn || (relation.joinColumns.length > 1 && !column.isVirtual))
    return;

  const name = relation.isLazy ? `__${relation.propertyName}__` : relation.propertyName;
  const related: unknown = holder[name];
  if (isRecord(related) && String(referencedColumn.getEntityValue(related)) === String(value))
    return;
  if (column.isVirtual || (related !== undefined && relation.joinColumns.length === 1)) {
    holder[name] = referencedColumn.createValueMap(value);
  }
}

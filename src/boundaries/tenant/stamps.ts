import type { ObjectLiteral } from 'typeorm';
import { canonicalKey } from '../../sql/canonical-keys.js';
import { keyText, storedValue } from '../../sql/keys.js';
import { shallowCopy } from '../../typeorm/members.js';
import { ownValue, replaceValue } from '../../typeorm/relation-values.js';
import { isRecord } from '../../values.js';
import { sharersOfTenant } from './composite-keys.js';
import type { Current, Tenant } from './current.js';
import { namesNoneOfSeveral, otherTenantValue } from './errors.js';

/** The tenant that a value for a level's column must be. Of several, that is the one which it names. */
export function tenantMeantBy({ level, one, several }: Current, stored: unknown): Tenant {
  if (one) return one;
  const key = canonicalKey(level.column, stored);
  const tenant = key === undefined ? undefined : several.get(keyText([level.column], [key]));
  if (tenant) return tenant;
  throw namesNoneOfSeveral(level);
}

export function tenantOfRow(current: Current, row: ObjectLiteral): Tenant {
  const { column } = current.level;
  return current.one ?? tenantMeantBy(current, storedValue(column, column.getEntityValue(row)));
}

/** Refuses a value for the tenant's column, as it goes to the driver, unless it is the tenant. */
export function assertOwnValue(tenant: Tenant, stored: unknown): void {
  if (stored === tenant.stored) return;
  const columns = [tenant.column];
  const key = canonicalKey(tenant.column, stored);
  if (key === undefined || keyText(columns, [key]) !== keyText(columns, [tenant.stored])) {
    throw otherTenantValue(tenant);
  }
}

/**
 * Refuses a row that names another tenant beside a related object with a composite key, or in one.
 * TypeORM reads only one of those places. Returns whether the row has such an object.
 */
export function assertOwnKeys(tenant: Tenant, row: ObjectLiteral): boolean {
  const { entity, column } = tenant;
  const named = sharersOfTenant(entity, column, row).map(({ related, referenced }): unknown =>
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
  for (const { relation, related, referenced } of sharersOfTenant(entity, column, row)) {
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

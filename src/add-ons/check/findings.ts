import type { EntityMetadata } from 'typeorm';
import type { Level } from '../../boundaries/tenant/index.js';
import type { Column } from '../../typeorm/members.js';

export interface Finding {
  code:
    | 'UNDECLARED_ENTITY'
    | 'UNIQUE_ACROSS_TENANTS'
    | 'UNIQUE_AMONG_DELETED'
    | 'MISSING_INDEX'
    | 'AMBIGUOUS_KEY'
    | 'ROW_SECURITY_BYPASS'
    | 'ROW_SECURITY_DRIFT'
    | 'CROSS_TENANT_LINK'
    | 'ROW_WITHOUT_TENANT'
    | 'LIVE_UNDER_DELETED';
  severity: 'error' | 'warning';
  /** The name of the entity. */
  entity: string;
  /** What is wrong and, on a second line, what mends it. */
  message: string;
}

export function finding(
  code: Finding['code'],
  severity: Finding['severity'],
  { name }: EntityMetadata,
  problem: string,
  remedy: string,
): Finding {
  return { code, severity, entity: name, message: `${problem}\n${remedy}` };
}

/** The name by which a decorator knows a column. One without a property of its own goes by its relation. */
export function propertyOf({ isVirtual, relationMetadata, propertyPath }: Column): string {
  return isVirtual && relationMetadata ? relationMetadata.propertyPath : propertyPath;
}

/** As the argument of a decorator: `['orgId', 'name']`. */
export function listOf(columns: readonly Column[]): string {
  return `[${[...new Set(columns.map(propertyOf))].map((name) => `'${name}'`).join(', ')}]`;
}

export function mentions(sql: string, name: string): boolean {
  return new RegExp(`(?<!\\w)${name.replace(/\W/g, '\\$&')}(?!\\w)`, 'i').test(sql);
}

/** In the tenants' own table, the tenant is the primary key. */
export function isTenantsTable({ through, holder, column }: Level): boolean {
  return (
    !through && holder.primaryColumns.length === 1 && column.isPrimary && !column.referencedColumn
  );
}

/** For sorting. Levels have no order, but the others are usually inside `tenant`. */
export const outermostFirst = (one: Level, other: Level): number =>
  Number(other.name === 'tenant') - Number(one.name === 'tenant');

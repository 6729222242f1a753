import type { EntityMetadata } from 'typeorm';
import { type Level, levelsOf } from '../../boundaries/tenant/index.js';
import { type Column, dataSourceOf, type Relation, tableRootOf } from '../../typeorm/members.js';
import { isTenantsTable, propertyOf } from './findings.js';

interface Held {
  readonly column: Column;
  readonly level: Level;
}

/** Why an entity seems to hold tenants' rows, and the decorator that would say so. */
export interface Clue {
  readonly reason: string;
  readonly decorator: string;
  /** The columns that seem to hold its tenants. */
  readonly held?: readonly Held[];
  /** Follows the remedy. */
  readonly remark?: string | undefined;
}

/** `org_id` and `orgId` are one name. */
const folded = (name: string): string => name.replaceAll('_', '').toLowerCase();

function decoratorFor({ name, contextKey, reports }: Level, property: string): string {
  const options = [
    ...(property === contextKey ? [] : [`from: '${contextKey}'`]),
    ...(name === 'tenant' ? [] : [`name: '${name}'`]),
    // While an app moves in, a line that is pasted must not begin to throw.
    ...(reports ? [`missing: 'report'`] : []),
  ];
  return `@TenantScope('${property}'${options.length > 0 ? `, { ${options.join(', ')} }` : ''})`;
}

function holdsLevel(column: Column, level: Level): boolean {
  const home = isTenantsTable(level) ? level.column : level.column.referencedColumn;
  if (home && column.referencedColumn === home) return true;
  const names = isTenantsTable(level) ? [] : [level.column.databaseName, propertyOf(level.column)];
  const known = [level.contextKey, ...names].map(folded).filter((name) => name !== 'id');
  return [column.databaseName, propertyOf(column)].some((name) => known.includes(folded(name)));
}

export function byColumn(entity: EntityMetadata, levels: readonly Level[]): Clue | undefined {
  const found = new Map<string, Held>();
  for (const level of levels) {
    const column = entity.columns.find((one) => !one.isVirtualProperty && holdsLevel(one, level));
    if (column && !found.has(level.name)) found.set(level.name, { column, level });
  }
  const all = [...found.values()];
  if (all.length === 0) return undefined;
  const mayShare = all.some(({ column }) => column.isNullable && !column.referencedColumn);
  return {
    held: all,
    remark: mayShare ? 'If its rows with NULL are for everyone, add shared: true.' : undefined,
    reason: `has the tenant's column ${all.map(({ column }) => `"${propertyOf(column)}"`).join(' and ')}`,
    decorator: all.map(({ column, level }) => decoratorFor(level, propertyOf(column))).join(' '),
  };
}

function reads(sql: string, { tableName }: EntityMetadata): boolean {
  const name = tableName.replace(/\W/g, '\\$&');
  return new RegExp(
    `(\\bfrom|\\bjoin|,)[\\s(]*(\\S+\\.)?["\`]?${name}(?![\\w]|["\`]?\\.)`,
    'i',
  ).test(sql.slice(sql.search(/\bfrom\b/i)));
}

/** A view of a tenant's table, or a second entity for it. */
export function bySource(
  entity: EntityMetadata,
  sources: readonly EntityMetadata[],
  level: Level,
): Clue | undefined {
  const { expression } = entity;
  const sql =
    typeof expression === 'function' ? expression(dataSourceOf(entity)).getQuery() : expression;
  const dependsOn: unknown[] = [...(entity.dependsOn ?? [])];
  const source = sources.find(
    (other) =>
      (other.tablePath === entity.tablePath && tableRootOf(other) !== tableRootOf(entity)) ||
      dependsOn.includes(other.target) ||
      dependsOn.includes(other.name) ||
      (sql !== undefined && reads(sql, other)),
  );
  if (!source) return undefined;
  return {
    reason: `reads the rows of ${source.name} past its scopes`,
    decorator: decoratorFor(level, level.contextKey),
    remark: `It needs the column ${level.contextKey} for that.`,
  };
}

function through({ propertyPath, inverseEntityMetadata: related }: Relation, reason: string): Clue {
  return {
    reason,
    decorator: `@TenantScope({ through: '${propertyPath}' })`,
    remark: levelsOf(related).length > 0 ? undefined : `Give ${related.name} its tenant first.`,
  };
}

/** Of several parents, one that every row has and that has one tenant is the best. */
export function byParent(parents: readonly Relation[]): Clue | undefined {
  const weakness = ({ isNullable, inverseEntityMetadata: parent }: Relation): number =>
    (levelsOf(parent).some(({ byMembers, shared }) => byMembers || shared) ? 2 : 0) +
    Number(isNullable);
  const [parent] = [...parents].sort((a, b) => weakness(a) - weakness(b));
  return parent && through(parent, `points to a tenant's ${parent.inverseEntityMetadata.name}`);
}

/** The table that the tenants' columns refer to. */
export function asTenantsTable(entity: EntityMetadata, held: readonly Held[]): Clue | undefined {
  const own = held.find(({ column }) => column.referencedColumn?.entityMetadata === entity);
  const key = own?.column.referencedColumn?.propertyPath;
  return own && key
    ? { reason: 'is the table of the tenants', decorator: decoratorFor(own.level, key) }
    : undefined;
}

/** A list that ties a row to tenants, and not merely one of rows that refer to it, as an author's posts do. */
export function byMemberships(lists: readonly Relation[], held: readonly Held[]): Clue | undefined {
  const list = lists.find(({ inverseEntityMetadata: related, inverseRelation, isManyToMany }) => {
    if (isManyToMany)
      return asTenantsTable(related, held) ?? levelsOf(related).some(isTenantsTable);
    const tenants = held.filter(({ column }) => related.columns.includes(column));
    const pair = [
      ...tenants.slice(0, 1).map(({ column }) => column),
      ...(inverseRelation?.joinColumns ?? []),
    ];
    const keys = [
      related.primaryColumns,
      ...[...related.uniques, ...related.indices.filter(({ isUnique }) => isUnique)].map(
        ({ columns }) => columns,
      ),
    ];
    const isPair = (key: readonly Column[]): boolean =>
      key.length === pair.length && pair.every((one) => key.includes(one));
    return /member/i.test(related.name) || (tenants.length > 0 && keys.some(isPair));
  });
  return list && through(list, `has its tenants in "${list.propertyPath}"`);
}

import type { EntityMetadata } from 'typeorm';
import { dialectOf } from '../dialects/dialect.js';
import { type Ordering, orderTerms } from '../dialects/ordering.js';
import { columnAlias } from '../typeorm/driver.js';
import {
  type Alias,
  type Column,
  dataSourceOf,
  escapedColumn,
  type Select,
} from '../typeorm/members.js';

export interface SortKey extends Ordering {
  /** As the caller wrote it. */
  readonly name: string;
  readonly sql: string;
  /** How the query's own ORDER BY refers to it, which may be by the name of a selection. */
  readonly term: string;
  /** Set if it is a stored column and no expression. */
  readonly source: { readonly alias: string; readonly column: Column } | undefined;
}

type Source = NonNullable<SortKey['source']>;

function columnNamed(entity: EntityMetadata, name: string): Column | undefined {
  return (
    entity.columns.find(({ propertyPath }) => propertyPath === name) ??
    entity.findColumnWithDatabaseName(name) ??
    entity.findColumnWithPropertyPath(name)
  );
}

function sourceOf(query: Select, text: string): Source | undefined {
  const plain = text.trim().replace(/["`]/g, '');
  const aliases = query.expressionMap.aliases.filter(
    (alias: Alias) => alias.hasMetadata && !alias.subQuery,
  );
  for (const { name, metadata } of aliases) {
    const column = plain.startsWith(`${name}.`)
      ? columnNamed(metadata, plain.slice(name.length + 1))
      : undefined;
    if (column) return { alias: name, column };
  }
  if (!/^\w+$/.test(plain)) return undefined;
  // The name under which TypeORM selects a column, or a column without its alias.
  const all = aliases.flatMap(({ name, metadata }) =>
    metadata.columns.map((column) => ({ alias: name, column })),
  );
  return (
    all.find(({ alias, column }) => columnAlias(query, alias, column) === plain) ??
    all.find(({ column }) => column.databaseName === plain)
  );
}

function keyOfColumn(query: Select, source: Source, ordering: Ordering, name: string): SortKey {
  const { alias, column } = source;
  const sql = escapedColumn(query, alias, column);
  return { name, sql, term: sql, source, descending: ordering.descending, nulls: ordering.nulls };
}

export function sortKeyOf(query: Select, name: string, ordering: Ordering): SortKey {
  const unquoted = name.replace(/["`]/g, '');
  const selection = query.expressionMap.selects.find(
    ({ aliasName }) => aliasName === unquoted,
  )?.selection;
  const source = sourceOf(query, selection ?? name);
  const computed = source?.column.isVirtualProperty
    ? source.column.query?.(query.escape(source.alias))
    : undefined;
  if (source && computed === undefined) return keyOfColumn(query, source, ordering, name);

  const sql = `(${computed ?? selection ?? name})`;
  const term =
    selection === undefined ? (computed === undefined ? name : sql) : query.escape(unquoted);
  return { name, sql, term, source: undefined, ...ordering };
}

/** The order that a query has from its caller, its scopes or its entity. */
export function sortKeysOf(query: Select): SortKey[] {
  return Object.entries(query.expressionMap.allOrderBys).map(([name, given]) => {
    const words = (
      typeof given === 'string' ? given : `${given.order} ${given.nulls ?? ''}`
    ).toLowerCase();
    const nulls = words.includes('first') ? 'first' : words.includes('last') ? 'last' : undefined;
    return sortKeyOf(query, name, { descending: words.includes('desc'), nulls });
  });
}

/** Appends those of `more` that the order lacks, in the direction of its last key. */
export function completed(
  keys: readonly SortKey[],
  more: (ordering: Ordering) => SortKey[],
): SortKey[] {
  const all = [
    ...keys,
    ...more({ descending: keys.at(-1)?.descending ?? false, nulls: undefined }),
  ];
  return all.filter(({ sql }, index) => all.findIndex((other) => other.sql === sql) === index);
}

export function primaryKeysOf(
  query: Select,
  alias: string,
  entity: EntityMetadata,
  ordering: Ordering,
): SortKey[] {
  return entity.primaryColumns.map((column) =>
    keyOfColumn(query, { alias, column }, ordering, `${alias}.${column.propertyPath}`),
  );
}

/** Gives a working copy this order. `sqlOf` says how the query refers to each key. */
export function setOrder(
  query: Select,
  keys: readonly SortKey[],
  sqlOf: (key: SortKey, index: number) => string = ({ term }) => term,
): void {
  const dialect = dialectOf(dataSourceOf(query));
  const terms = keys.flatMap((key, index) => orderTerms(dialect, sqlOf(key, index), key));
  const map = query.expressionMap;
  // The space keeps a position such as `2` in its place among the keys of an object.
  const entries = terms.map(([sql, direction]) => [/^\d+$/.test(sql) ? `${sql} ` : sql, direction]);
  map.orderBys = Object.fromEntries(entries) as typeof map.orderBys;
  map.options = [...map.options, 'disable-global-order'];
}

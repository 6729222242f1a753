import type { EntityMetadata } from 'typeorm';
import { dialectOf } from '../dialects/dialect.js';
import { type Ordering, orderTerms, sortedAsText } from '../dialects/ordering.js';
import { listedIn } from '../dialects/sql-text.js';
import { keyCodecOf } from '../dialects/values/key-codecs.js';
import { isUntyped, typedColumn } from '../dialects/values/view-types.js';
import {
  type ColumnReference,
  referredColumn,
  selectionNamed,
  withSelections,
} from '../sql/column-references.js';
import { loadsColumn } from '../sql/selections.js';
import { type Column, dataSourceOf, escapedColumn, type Select } from '../typeorm/members.js';

export interface SortKey extends Ordering {
  /** As the caller wrote it. */
  readonly name: string;
  readonly sql: string;
  /** How the query's own ORDER BY refers to it, which may be by the name of a selection. */
  readonly term: string;
  /** Set if it is a stored column and no expression. */
  readonly source: ColumnReference | undefined;
  /** Set for an expression that is known to have one value for each entity: a stand-in with its type. */
  readonly computed?: Column;
}

function keyOfColumn(
  query: Select,
  source: ColumnReference,
  ordering: Ordering,
  name: string,
): SortKey {
  const { alias, column } = source;
  const sql = escapedColumn(query, alias, column);
  return { name, sql, term: sql, source, descending: ordering.descending, nulls: ordering.nulls };
}

export function sortKeyOf(query: Select, name: string, ordering: Ordering): SortKey {
  const source = referredColumn(query, name);
  const computed = source?.column.isVirtualProperty
    ? source.column.query?.(query.escape(source.alias))
    : undefined;
  if (source && computed === undefined) return keyOfColumn(query, source, ordering, name);

  const selection = selectionNamed(query, name);
  const sql = `(${computed ?? selection ?? withSelections(query, name)})`;
  const ownTerm = computed === undefined ? name : sql;
  const term = selection === undefined ? ownTerm : query.escape(name.replace(/["`]/g, ''));
  return { name, sql, term, source: undefined, ...ordering };
}

function orderingOf(text: string): Ordering {
  const words = text.toLowerCase();
  const nulls = words.includes('first') ? 'first' : words.includes('last') ? 'last' : undefined;
  return { descending: words.includes('desc'), nulls };
}

const DIRECTION = /(?:\s(?:asc|desc))?(?:\s+nulls\s+(?:first|last))?$/i;

/** The order that a query has from its caller, its scopes or its entity. */
export function sortKeysOf(query: Select): SortKey[] {
  return Object.entries(query.expressionMap.allOrderBys).flatMap(([text, given]) => {
    const direction = typeof given === 'string' ? given : `${given.order} ${given.nulls ?? ''}`;
    // In `orderBy('a DESC, b')`, the direction that TypeORM appends is that of `b` alone.
    return listedIn(dataSourceOf(query), text).map((item, index, { length }) => {
      if (index === length - 1) return sortKeyOf(query, item, orderingOf(direction));
      const written = DIRECTION.exec(item);
      return sortKeyOf(query, item.slice(0, written?.index).trim(), orderingOf(written?.[0] ?? ''));
    });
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

/** What tells the entities of a query apart: the primary key, or else the loaded columns. */
export function tieBreakers(query: Select, entity: EntityMetadata, ordering: Ordering): SortKey[] {
  const { alias } = query;
  if (entity.primaryColumns.length > 0) return primaryKeysOf(query, alias, entity, ordering);
  const dialect = dialectOf(dataSourceOf(query));
  if (!dialect) return [];
  const { selectDistinct, selectDistinctOn } = query.expressionMap;
  // DISTINCT must match its order, and so must DISTINCT ON the start of one.
  const plain = selectDistinctOn.map((key) => sortKeyOf(query, key, ordering));
  const asText: SortKey[] = [];
  for (const column of entity.columns) {
    const name = `${alias}.${column.propertyPath}`;
    if (column.isVirtualProperty || !loadsColumn(query, name, alias, column)) continue;
    const key = keyOfColumn(query, { alias, column }, ordering, name);
    const typed = typedColumn(column);
    const hasOrder = keyCodecOf(dialect, typed) && (dialect !== 'postgres' || !isUntyped(typed));
    if (hasOrder || selectDistinct) plain.push(key);
    else asText.push(sortKeyOf(query, sortedAsText(dialect, key.sql), ordering));
  }
  return [...plain, ...asText];
}

/** Gives a working copy this order. `sqlOf` says how the query refers to each key. */
export function setOrder(
  query: Select,
  keys: readonly SortKey[],
  sqlOf: (key: SortKey, index: number) => string = ({ term }) => term,
): void {
  const dialect = dialectOf(dataSourceOf(query));
  const orderBys: Record<string, string> = {};
  keys.forEach((key, index) => {
    // The space keeps a position such as `2` in its place among the keys of an object.
    for (const [sql, direction] of orderTerms(dialect, sqlOf(key, index), key))
      orderBys[/^\d+$/.test(sql) ? `${sql} ` : sql] = direction;
  });
  const map = query.expressionMap;
  map.orderBys = orderBys as typeof map.orderBys;
  map.options = [...map.options, 'disable-global-order'];
}

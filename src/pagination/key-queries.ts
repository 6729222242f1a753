import { type ObjectLiteral, SelectQueryBuilder } from 'typeorm';
import { dialectOf } from '../dialects/dialect.js';
import { orderTerms } from '../dialects/ordering.js';
import { typeNameOf } from '../dialects/values/column-kinds.js';
import { exactValue } from '../dialects/values/dates.js';
import { type KeyCodec, keyCodecOf } from '../dialects/values/key-codecs.js';
import { keyTenantsOf } from '../scopes/filter/index.js';
import { workingCopy } from '../typeorm/builder-copies.js';
import {
  type Column,
  dataSourceOf,
  escapedColumn,
  type Join,
  type Select,
} from '../typeorm/members.js';
import { mainEntityOf, runnerOf } from '../typeorm/writes.js';
import {
  hasSeveralRoots,
  joinsUsedBy,
  multiplies,
  neededJoins,
  repeatsEntities,
  summarizes,
} from '../sql/joins.js';
import { cannotPage } from './errors.js';
import { setOrder, type SortKey } from './sort-keys.js';

type Selection = Select['expressionMap']['selects'][number];

const INNER = 'page_rows';

/** For a column that would be selected as the session's settings print it, and so might not find its row again. */
export function decodingCodecOf(column: Column): KeyCodec | undefined {
  const dialect = dialectOf(dataSourceOf(column.entityMetadata));
  const codec = dialect && keyCodecOf(dialect, column);
  return codec?.decode && codec;
}

export const keyAlias = (index: number): string => `page_key_${index}`;

/** The primary key as `page_key_0` and so on, in a form that survives the driver. */
export function keySelections(
  query: Select,
  columns: readonly Column[],
  sqlOf?: (index: number) => string,
): Selection[] {
  const dialect = dialectOf(dataSourceOf(query));
  return columns.map((column, index) => {
    const sql = sqlOf?.(index) ?? escapedColumn(query, query.alias, column);
    return {
      selection:
        decodingCodecOf(column)?.read(sql) ?? (dialect ? exactValue(dialect, column, sql) : sql),
      aliasName: keyAlias(index),
    };
  });
}

/** A copy without an order or a lock, to be selected from or counted. */
export function stripped(
  query: Select,
  joins: Join[] = query.expressionMap.joinAttributes,
): Select {
  const copy = workingCopy(query);
  const map = copy.expressionMap;
  Object.assign(map, {
    joinAttributes: joins,
    lockMode: undefined,
    lockTables: undefined,
    onLocked: undefined,
  });
  map.queryEntity = false;
  // DISTINCT ON chooses its rows by the order.
  if (map.selectDistinctOn.length === 0) setOrder(copy, []);
  return copy;
}

export function selectFrom(inner: Select): Select {
  const outer = new SelectQueryBuilder<ObjectLiteral>(dataSourceOf(inner), runnerOf(inner));
  const { cache, cacheId, cacheDuration } = inner.expressionMap;
  Object.assign(outer.expressionMap, { cache, cacheId, cacheDuration });
  return outer
    .from<ObjectLiteral>(`(${inner.getQuery()})`, INNER)
    .setParameters(inner.getParameters());
}

/** The rows of the query with only these selections, and only the joins that they or its filter need. */
function selecting(query: Select, selections: Selection[]): { inner: Select; repeats: boolean } {
  if (summarizes(query)) {
    const inner = stripped(query);
    inner.expressionMap.selects = [...query.expressionMap.selects, ...selections];
    return { inner, repeats: true };
  }
  const joins = neededJoins(query, selections.map(({ selection }) => selection).join(' '));
  const inner = stripped(query, joins);
  Object.assign(inner.expressionMap, { selects: selections, selectDistinct: false });
  return { inner, repeats: repeatsEntities(query, joins) };
}

const plainKeys = (query: Select, columns: readonly Column[]): Selection[] =>
  columns.map((column, index) => ({
    selection: escapedColumn(query, query.alias, column),
    aliasName: `page_id_${index}`,
  }));

/** One row for each entity that the query finds. `isPlain` says that its rows can be counted in place. */
export function entityRows(
  query: Select,
  key: readonly Column[],
): { rows: Select; isPlain: boolean } {
  const entity = summarizes(query) ? undefined : mainEntityOf(query);
  const columns = [...key, ...(entity ? keyTenantsOf(entity) : []).map(({ column }) => column)];
  const { inner, repeats } = selecting(
    query,
    columns.length > 0 ? plainKeys(query, columns) : [{ selection: '1' }],
  );
  if (!repeats) return { rows: inner, isPlain: true };
  if (!summarizes(query)) return { rows: inner.distinct(true), isPlain: false };
  return {
    rows: selectFrom(inner)
      .select(columns.map((_, index) => `page_id_${index}`))
      .distinct(true),
    isPlain: false,
  };
}

/** Whether an entity may have several values for a sort key. */
export function isManyValued(query: Select, { sql, source }: SortKey): boolean {
  if (source?.alias === query.alias) return false;
  if (summarizes(query) || hasSeveralRoots(query)) return true;
  const { joinAttributes } = query.expressionMap;
  const joins = source
    ? joinAttributes.filter(({ alias }) => alias.name === source.alias)
    : joinsUsedBy(query, sql);
  return joins.some((join) => multiplies(query, join));
}

/**
 * Whether the rows of one entity may differ in a sort key. An expression may differ where its columns
 * do not, as `RANDOM()` does.
 */
export function variesByRow(query: Select, key: SortKey, repeats: boolean): boolean {
  return (repeats && !key.source && !key.computed) || isManyValued(query, key);
}

/** Of other types PostgreSQL has no MIN, and MySQL's takes an enum for text. */
function hasLeast({ source }: SortKey): boolean {
  const type = source && !source.column.isArray ? typeNameOf(source.column) : '';
  return /int(eger)?$|numeric|decimal|real|double|char|^text|date|time/.test(type);
}

/** Selects the primary key of each entity once, in order, and `more` beside it. */
export function orderedKeys(
  query: Select,
  columns: readonly Column[],
  keys: readonly SortKey[],
  more: Selection[],
): Select {
  const place = keys.find(({ name }) => /^\s*\d+\s*$/.test(name));
  if (place)
    throw cannotPage(
      query.expressionMap.mainAlias?.metadata.name ?? query.alias,
      `in an order by the position ${place.name}. Name the column or the selection.`,
    );
  const nameOf = (_: unknown, index: number): string => `page_sort_${index}`;
  const sorted = keys.map(({ sql }, index) => ({ selection: sql, aliasName: nameOf(sql, index) }));
  const { inner, repeats } = selecting(query, [...sorted, ...more]);
  const varying = keys.filter((key) => variesByRow(query, key, repeats));
  const select = (added: Selection[]): Select => {
    inner.expressionMap.selects = [...added, ...inner.expressionMap.selects];
    return inner;
  };
  if (varying.length === 0 && !summarizes(query)) {
    // Only DISTINCT needs the columns of the order selected, and each costs the sort some time.
    const isPlain = !repeats && keys.every(({ source }) => source);
    if (isPlain) inner.expressionMap.selects = more;
    setOrder(inner, keys, isPlain ? ({ sql }) => sql : nameOf);
    return select(keySelections(query, columns)).distinct(repeats);
  }

  const rows = selectFrom(select(plainKeys(query, columns)));
  const ids = columns.map((_, index) => `page_id_${index}`);
  const selects = keySelections(query, columns, (index) => ids[index] ?? '');

  if (varying.length <= 1 && varying.every(hasLeast)) {
    const map = rows.expressionMap;
    map.selects = selects;
    const fixed = keys.flatMap((key, index) => (varying.includes(key) ? [] : nameOf(key, index)));
    map.groupBys = [...ids, ...fixed];
    setOrder(rows, keys, (key, index) =>
      varying.includes(key)
        ? `${key.descending ? 'MAX' : 'MIN'}(${nameOf(key, index)})`
        : nameOf(key, index),
    );
    return rows;
  }

  // The least value of each of two columns may come from two rows, so here the first row decides.
  const dialect = dialectOf(dataSourceOf(query));
  const order = keys.flatMap((key, index) =>
    orderTerms(dialect, nameOf(key, index), { descending: key.descending, nulls: 'last' }),
  );
  const rank = `ROW_NUMBER() OVER (PARTITION BY ${ids.join(', ')} ORDER BY ${order.map((term) => term.join(' ')).join(', ')})`;
  const first = selectFrom(
    rows.select([...ids, ...keys.map(nameOf)]).addSelect(rank, 'page_place'),
  );
  first.where('page_place = 1').expressionMap.selects = selects;
  setOrder(first, keys, nameOf);
  return first;
}

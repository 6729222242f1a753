import { dialectOf } from '../../dialects/dialect.js';
import { type Ordering, orderTerms } from '../../dialects/ordering.js';
import { jsonSql } from '../../dialects/values/json-keys.js';
import { show } from '../../errors.js';
import { isManyValued, sortKeyOf, sortKeysOf } from '../../pagination/index.js';
import { stateOf, updateState } from '../../scopes/choose/index.js';
import { summarizes } from '../../sql/joins.js';
import { selectedForOrder, selectedKey, selectsSummary } from '../../sql/selections.js';
import { dataSourceOf, type Select, sqlOfColumn } from '../../typeorm/members.js';
import { mainEntityOf } from '../../typeorm/writes.js';
import { invalidQuery, notAllowed } from './errors.js';
import { namesIn, type Parameter } from './input.js';
import { joinPath } from './joins.js';
import type { Field } from './paths.js';

export interface SortTerm {
  readonly field: Field;
  readonly descending: boolean;
}

export interface WrittenTerm {
  readonly name: string;
  readonly descending: boolean;
}

export function readTerm(text: string): WrittenTerm {
  return { name: text.replace(/^[-+^]\s*/, ''), descending: text.startsWith('-') };
}

/** Reads `sort=-age,name`, `order=-age,^name` and `sort[age]=desc`. */
export function writtenTerms(parameter: Parameter): WrittenTerm[] {
  const name = parameter.path.slice(1).join('.');
  return namesIn(parameter).map((text) => {
    if (!name) return readTerm(text);
    if (/^(asc|desc)$/i.test(text)) return { name, descending: text.length === 4 };
    throw invalidQuery(parameter.name, `takes asc or desc, not ${show(text)}.`);
  });
}

export function sortIn(parameter: Parameter, allowed: ReadonlyMap<string, Field>): SortTerm[] {
  return writtenTerms(parameter).map(({ name, descending }) => {
    const field = allowed.get(name);
    if (!field) throw notAllowed(parameter.name, name, allowed.keys());
    return { field, descending };
  });
}

function selectedFor(builder: Select, alias: string, { column, json }: Field): string {
  const sql = sqlOfColumn(builder, alias, column);
  if (json) {
    const { holds, value } = jsonSql(json, sql);
    return selectedForOrder(builder, `(CASE WHEN ${holds} THEN ${value} END)`);
  }
  return column.isVirtualProperty
    ? selectedForOrder(builder, sql)
    : selectedKey(builder, `${alias}.${column.propertyPath}`);
}

/** Appends a key, unless the order has it, in a form that also works with TypeORM's `take`. */
export function addSortKey(
  builder: Select,
  alias: string,
  field: Field,
  { descending, nulls }: Ordering,
): void {
  const key = selectedFor(builder, alias, field);
  const map = builder.expressionMap;
  const order = descending ? 'DESC' : 'ASC';
  const place = nulls === 'first' ? 'NULLS FIRST' : 'NULLS LAST';
  if (!(key in map.orderBys))
    map.orderBys = { ...map.orderBys, [key]: nulls ? { order, nulls: place } : order };
}

/** Of another key, saying where NULLs go would only cost its index. */
function mayBeNull({ relations, column, json }: Field): boolean {
  const isComputed = column.isVirtualProperty || column.entityMetadata.tableType === 'view';
  return column.isNullable || isComputed || relations.length > 0 || json !== undefined;
}

export function clearOrder(builder: Select): void {
  const replacedOrder = stateOf(builder)?.replacedOrder ?? builder.expressionMap.allOrderBys;
  updateState(builder.orderBy(), { replacedOrder });
}

/** Replaces the builder's order. */
export function sortBy(
  builder: Select,
  terms: readonly SortTerm[],
  nulls: Ordering['nulls'],
): void {
  clearOrder(builder);
  for (const { field, descending } of terms) {
    const ordering = { descending, nulls: mayBeNull(field) ? nulls : undefined };
    addSortKey(builder, joinPath(builder, field.relations, 'sort'), field, ordering);
  }
}

/** TypeORM would write NULLS LAST for MySQL too, which lacks it. */
function placeNulls(query: Select): void {
  const map = query.expressionMap;
  const dialect = dialectOf(dataSourceOf(query));
  const entries = Object.entries(map.orderBys).flatMap(([name, given]): [string, unknown][] => {
    if (typeof given === 'string' || !given.nulls) return [[name, given]];
    const nulls = given.nulls === 'NULLS FIRST' ? 'first' : 'last';
    const key = sortKeyOf(query, name, { descending: given.order === 'DESC', nulls });
    const terms = orderTerms(dialect, key.sql, key);
    return terms.map(([sql, direction]) => [
      sql === key.sql ? name : selectedForOrder(query, sql),
      direction.includes('NULLS') ? given : direction,
    ]);
  });
  map.orderBys = Object.fromEntries(entries) as typeof map.orderBys;
}

function completeOrder(query: Select): void {
  placeNulls(query);
  const map = query.expressionMap;
  const keys = sortKeysOf(query);
  if (summarizes(query) || selectsSummary(query) || (keys.length === 0 && !map.take)) return;
  map.orderBys = map.allOrderBys;
  const descending = keys.at(-1)?.descending ?? false;
  for (const column of mainEntityOf(query)?.primaryColumns ?? [])
    addSortKey(query, query.alias, { relations: [], column }, { descending, nulls: undefined });
}

/** Breaks ties by the primary key, as `paginate` does: after the order of the scopes. */
export function breakTies(builder: Select): void {
  updateState(builder, { lastOrder: completeOrder });
}

export function sortsByList(builder: Select): boolean {
  return (
    !summarizes(builder) &&
    sortKeysOf(builder).some((key) => key.source && isManyValued(builder, key))
  );
}

/** TypeORM's `take` would count each entity once for each of its values. */
export function cannotTake(): Error {
  return invalidQuery('sort', 'is on a list of related rows, which this endpoint cannot page by.');
}

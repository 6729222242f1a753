import { columnAlias } from '../typeorm/driver.js';
import { type Column, escapedColumn, type Select } from '../typeorm/members.js';

const AGGREGATES = String.raw`count|sum|avg|min|max|total|every|mode|median|corr|any_value|group_concat|\w+agg|std(?:dev\w*)?|variance|(?:var|covar|regr|percentile|bool|json_group|jsonb_group)_\w+|bit_(?:and|or|xor)`;

const SUMMARY = new RegExp(String.raw`^\s*distinct\b|\b(?:${AGGREGATES}|within\s+group)\s*\(`, 'i');

const SUBQUERY = /^\s*\(\s*select\b/i;

/** `chosenFor` marks a column that a request has left of an alias. A builder's clones share its selections, and so the mark. */
export type MarkedSelection = Select['expressionMap']['selects'][number] & {
  readonly chosenFor?: string;
};

/** Whether a query selects its entity, of which a request may have left only some columns. */
export function selectsEntity({ alias, expressionMap }: Select): boolean {
  const selects: readonly MarkedSelection[] = expressionMap.selects;
  return selects.some(({ selection, chosenFor }) => selection === alias || chosenFor === alias);
}

/** Whether a query selects an aggregate, as far as its name tells. */
export function selectsSummary({ expressionMap: { selects } }: Select): boolean {
  return selects.some(({ selection }) => SUMMARY.test(selection) && !SUBQUERY.test(selection));
}

/** Whether a query loads a column into its entities, by this path or with the whole alias. */
export function loadsColumn(
  { expressionMap: { selects } }: Select,
  path: string,
  alias: string,
  column: Column,
): boolean {
  return selects.some(({ selection, aliasName }) =>
    selection === alias ? column.isSelect : selection === path && !aliasName,
  );
}

/** With joins, TypeORM's `take` sorts the result of a subquery, so that must select each key. */
export function selectedKey(query: Select, key: string): string {
  const map = query.expressionMap;
  const alias = map.aliases.find(
    ({ name, hasMetadata }) => hasMetadata && key.startsWith(`${name}.`),
  );
  const column = alias?.metadata.findColumnWithPropertyPath(key.slice(alias.name.length + 1));
  if (!alias || !column) return selectedForOrder(query, key);

  if (loadsColumn(query, key, alias.name, column)) return key;
  const isWhole = map.selects.some(({ selection }) => selection === alias.name);
  const sql = escapedColumn(query, alias.name, column);
  // Under its usual name, TypeORM would put a `select: false` column into the entities.
  if (isWhole) return selectedForOrder(query, sql);

  const aliasName = columnAlias(query, alias.name, column);
  // Escaped, it is not taken for a property to be loaded.
  if (!map.selects.some((select) => select.aliasName === aliasName))
    map.selects = [...map.selects, { selection: sql, aliasName }];
  return key;
}

/** Selects some SQL under a name of our own, which it returns. */
export function selectedForOrder({ expressionMap: map }: Select, selection: string): string {
  const own = map.selects.filter(({ aliasName }) => aliasName?.startsWith('scope_order_'));
  const known = own.find((select) => select.selection === selection)?.aliasName;
  const aliasName = known ?? `scope_order_${own.length}`;
  if (!known) map.selects = [...map.selects, { selection, aliasName }];
  return aliasName;
}

import { hasDistinctOn } from '../../dialects/values/typed-values.js';
import { allOf } from '../../sql/conditions.js';
import { multiplies, neededJoins } from '../../sql/joins.js';
import { workingCopy } from '../../typeorm/builder-copies.js';
import {
  type Alias,
  dataSourceOf,
  escapedColumn,
  type ExpressionMap,
  type Join,
  type Select,
  whereText,
} from '../../typeorm/members.js';
import { mainEntityOf } from '../../typeorm/writes.js';
import { stateOf, updateState } from '../choose/builder-state.js';

type Order = ExpressionMap['orderBys'];

/** Whether a query has a DISTINCT ON that a condition can stand for. One on groups chooses no stored row. */
export function choosesDistinctRows(query: Select): boolean {
  const { selectDistinctOn, groupBys } = query.expressionMap;
  return (
    selectDistinctOn.length > 0 &&
    groupBys.length === 0 &&
    hasDistinctOn(dataSourceOf(query)) &&
    Boolean(mainEntityOf(query)?.primaryColumns.length)
  );
}

/** What tells one row of an alias from another. PostgreSQL takes a bare alias for the whole row. */
function identityOf(query: Select, alias: Alias): string[] {
  const keys = alias.hasMetadata && !alias.subQuery ? alias.metadata.primaryColumns : [];
  return keys.length > 0
    ? keys.map((column) => escapedColumn(query, alias.name, column))
    : [`CAST(${query.escape(alias.name)} AS text)`];
}

/** The builder's own order and then that of its scopes, and never one that a request put in its place. */
function choosingOrder(query: Select, builder: Select): Order {
  const replaced = stateOf(builder)?.replacedOrder;
  const { allOrderBys, orderBys } = query.expressionMap;
  if (!replaced) return allOrderBys;
  const isOfScope = ([key]: [string, unknown]): boolean =>
    !(key in builder.expressionMap.orderBys) && !(key in replaced);
  return { ...replaced, ...Object.fromEntries(Object.entries(orderBys).filter(isOfScope)) };
}

/** The SQL of the query as it was meant, which also selects `chosen` as `scope_chosen_0` and so on. */
function choosingQuery(
  query: Select,
  order: Order,
  added: readonly Join[],
  { identity, chosen }: Record<'identity' | 'chosen', readonly string[]>,
): string {
  const inner = workingCopy(query);
  const map = inner.expressionMap;
  const named = map.selects.filter(({ aliasName }) => aliasName);
  const needed = neededJoins(
    query,
    [...Object.keys(order), ...named.map(({ selection }) => selection)].join(' '),
  );
  const dropped = added.filter((join) => !needed.includes(join));
  const isDropped = (selection: string): boolean =>
    dropped.some(({ alias }) => `${selection}.`.startsWith(`${alias.name}.`));
  // The space keeps a key apart from the same one in the order.
  const upwards = (keys: readonly string[]): Order =>
    Object.fromEntries(keys.map((key) => [`${key} `, 'ASC']));
  Object.assign(map, {
    joinAttributes: map.joinAttributes.filter((join) => !dropped.includes(join)),
    selects: [
      ...map.selects.filter(({ selection }) => !isDropped(selection)),
      ...chosen.map((selection, index) => ({ selection, aliasName: `scope_chosen_${index}` })),
    ],
    // Ties go the same way in every statement.
    orderBys: { ...upwards(map.selectDistinctOn), ...order, ...upwards(identity) },
    commonTableExpressions: [],
    subQuery: false,
  });
  map.limit = map.offset = map.take = map.skip = map.lockMode = undefined;
  return inner.getQuery();
}

/**
 * Turns the DISTINCT ON of a scoped copy into a condition that the rows which it chose alone pass. The
 * query may then be joined, sorted and narrowed like any other, and other rows never take their place.
 */
export function distinctOnAsCondition(
  query: Select,
  builder: Select,
  added: readonly Join[],
): void {
  const map = query.expressionMap;
  const aliases = [
    ...map.aliases.filter(({ type }) => type === 'from'),
    ...map.joinAttributes
      .filter((join) => !added.includes(join) && multiplies(query, join))
      .map(({ alias }) => alias),
  ];
  const identity = aliases.flatMap((alias) => identityOf(query, alias));
  // As text, the NULLs of a left join are equal.
  const chosen = aliases.length === 1 ? identity : [`CAST(ROW(${identity.join(', ')}) AS text)`];
  const rows = choosingQuery(query, choosingOrder(query, builder), added, { identity, chosen });
  const names = chosen.map((_, index) => `scope_chosen_${index}`).join(', ');
  const isChosen = `(${chosen.join(', ')}) IN (SELECT ${names} FROM (${rows}) scope_chosen)`;

  updateState(query, { distinct: { clausesByKey: aliases.length === 1 ? map.wheres : undefined } });
  map.wheres = [{ type: 'simple', condition: allOf([whereText(query, map.wheres), isChosen]) }];
  Object.assign(map, { selectDistinctOn: [], selectDistinct: false });
}

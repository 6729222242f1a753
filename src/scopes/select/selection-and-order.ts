import { selectedKey, selectsEntity, selectsSummary } from '../../sql/selections.js';
import { type ExpressionMap, isList, type Join, type Select } from '../../typeorm/members.js';
import { gatherSideLoads, sideLoadListsOf } from '../../typeorm/side-loads.js';
import { updateState } from '../choose/builder-state.js';

/** What a select is run for. A count or an existence test needs no more than the row filter. */
export type Purpose = 'entities' | 'rows' | 'count';

/** Which parts of its scopes, beside their row filters, the root of a query takes. */
export interface ShapeRules {
  readonly selection: boolean;
  readonly orderAndLimit: boolean;
}

export const FILTER_ONLY: ShapeRules = { selection: false, orderAndLimit: false };

/** Settings that a scope may make for the query, unless the caller made them. */
const SETTINGS = [
  'selectDistinct',
  'lockMode',
  'lockTables',
  'onLocked',
  'cache',
  'cacheId',
  'cacheDuration',
  'comment',
  'maxExecutionTime',
  'useIndex',
] as const;

export function shapeRules(builder: Select, purpose: Purpose): ShapeRules {
  const { options, groupBys, selectDistinct } = builder.expressionMap;
  if (purpose === 'count' || options.includes('disable-global-order')) return FILTER_ONLY;
  if (selectsEntity(builder)) return { selection: true, orderAndLimit: true };
  // A column that a scope orders by or selects would be an error in a summary.
  const summarizes = selectDistinct || groupBys.length > 0 || selectsSummary(builder);
  return summarizes ? FILTER_ONLY : { selection: purpose === 'entities', orderAndLimit: true };
}

/** Whether a scope's builder holds more than conditions and joins. */
export function hasShape(scope: Select): boolean {
  const map = scope.expressionMap;
  return (
    map.selects.length !== 1 ||
    map.selects[0]?.selection !== scope.alias ||
    Object.keys(map.orderBys).length > 0 ||
    (map.limit ?? map.take ?? map.offset ?? map.skip ?? map.cache) !== undefined ||
    map.aliases.length > 1 ||
    sideLoadListsOf(map).some((list) => list.length > 0) ||
    Boolean(
      map.selectDistinct || map.lockMode || map.comment || map.maxExecutionTime || map.useIndex,
    )
  );
}

/** Adds the selections, orders and limits of `scopes` to a working copy. The caller's come first. */
export function addShapes(
  query: Select,
  scopes: readonly Select[],
  rules: ShapeRules,
  purpose: Purpose,
): void {
  const map = query.expressionMap;
  if (rules.selection) {
    for (const scope of scopes) addSelection(query, scope);
    gatherSideLoads(map, [map, ...scopes.map((scope) => scope.expressionMap)]);
  }
  if (!rules.orderAndLimit) return;
  for (const { expressionMap: own } of scopes) {
    addLimit(map, own, purpose);
    for (const setting of SETTINGS) {
      if (own[setting] && !map[setting] && !(setting === 'cache' && map.cache === false)) {
        Object.assign(map, { [setting]: own[setting] });
      }
    }
  }
  const pagesByKey =
    purpose === 'entities' && map.joinAttributes.length > 0 && Boolean(map.take ?? map.skip);
  if (pagesByKey && scopes.length > 0) updateState(query, { takesShaped: true });
  if (scopes.some((scope) => Object.keys(scope.expressionMap.orderBys).length > 0)) {
    // DISTINCT ON must match the start of an order.
    for (const key of map.selectDistinctOn) {
      if (!(key in map.orderBys)) map.orderBys = { ...map.orderBys, [key]: 'ASC' };
    }
  }
  for (const scope of scopes) addOrder(query, scope.expressionMap, pagesByKey);
}

function addSelection(query: Select, scope: Select): void {
  const map = query.expressionMap;
  const { alias } = query;
  const isRoot = ({ selection }: { selection: string }): boolean => selection === alias;
  let added = scope.expressionMap.selects.filter((select) => !isRoot(select));

  if (!scope.expressionMap.selects.some(isRoot)) {
    // The scope narrowed the columns, which holds unless the caller chose columns too.
    if (map.selects.some(isRoot)) map.selects = map.selects.filter((select) => !isRoot(select));
    else
      added = added.filter(
        ({ selection, aliasName }) => aliasName ?? !selection.startsWith(`${alias}.`),
      );
  }
  const isNew = (select: (typeof added)[number]): boolean =>
    !map.selects.some(
      (other) => other.selection === select.selection && other.aliasName === select.aliasName,
    );
  map.selects = [...map.selects, ...added.filter(isNew)];
}

/** A scope counts entities, so it must not cut the joined rows of one, whichever pair it used. */
function addLimit(map: ExpressionMap, own: ExpressionMap, purpose: Purpose): void {
  const callerCountsRows = (map.limit ?? map.offset) !== undefined;
  const callerCountsEntities = (map.take ?? map.skip) !== undefined;
  const [size, start] =
    !callerCountsRows && (purpose === 'entities' || callerCountsEntities)
      ? (['take', 'skip'] as const)
      : (['limit', 'offset'] as const);
  map[size] ??= own.take ?? own.limit;
  map[start] ??= own.skip ?? own.offset;
}

/** Makes the caller's limit mean what it would without the joins of the scopes. */
export function keepLimit(
  map: ExpressionMap,
  own: readonly Join[],
  ofScopes: readonly Join[],
): void {
  const repeats = ({ relation }: Join): boolean => !relation || isList(relation);
  // With joins, TypeORM ignores a `take` of 0.
  if (map.take === 0 && own.length === 0) map.limit ??= 0;
  const countsRows = Boolean(map.limit ?? map.offset) && (map.take ?? map.skip) === undefined;
  if (!countsRows || own.some(repeats) || !ofScopes.some(repeats) || map.groupBys.length > 0)
    return;
  Object.assign(map, { take: map.limit, skip: map.offset, limit: undefined, offset: undefined });
}

function addOrder(query: Select, own: ExpressionMap, pagesByKey: boolean): void {
  const map = query.expressionMap;
  for (const [name, direction] of Object.entries(own.orderBys)) {
    if (name in map.orderBys) continue;
    const isSelected = map.selects.some(({ aliasName }) => aliasName === name);
    // An order may name a selection of the scope that this query does not take.
    const key = isSelected
      ? name
      : (own.selects.find(({ aliasName }) => aliasName === name)?.selection ?? name);
    map.orderBys = {
      ...map.orderBys,
      [pagesByKey && !isSelected ? selectedKey(query, key) : key]: direction,
    };
  }
}

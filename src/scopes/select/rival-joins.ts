import { isList, type Join, type Relation, type Select } from '../../typeorm/members.js';
import type { NotedJoin } from '../filter/builder-notes.js';
import { settleSeparateLoads } from './separate-loads.js';

/** TypeORM fills no property from a join that is mapped to an alias which the query lacks. */
const NOWHERE = 'scope_nowhere.nothing';

/** Sorts one join of a list as the query sorts another. */
function passOrder({ expressionMap: map }: Select, from: Join, to: Join): void {
  for (const [key, direction] of Object.entries(map.orderBys)) {
    if (!key.startsWith(`${from.alias.name}.`)) continue;
    const path = key.slice(from.alias.name.length + 1);
    const twin = `${to.alias.name}.${path}`;
    if (to.metadata?.findColumnWithPropertyPath(path) && !(twin in map.orderBys))
      map.orderBys = { ...map.orderBys, [twin]: direction };
  }
}

/** Without its key, a cascading save would insert the row again. */
function selectKey({ expressionMap: map }: Select, { alias, metadata }: Join): void {
  const missing = (metadata?.primaryColumns ?? [])
    .map(({ propertyPath }) => `${alias.name}.${propertyPath}`)
    .filter((path) => !map.selects.some(({ selection }) => selection === path));
  map.selects = [...map.selects, ...missing.map((selection) => ({ selection }))];
}

/**
 * Lets one join fill a relation that a scope and someone else both load. Of two, TypeORM would keep
 * the first entity without what hangs below the second, and write one list over the start of the other.
 */
export function settleRepeatedLoads(query: Select, ofScopes: readonly Join[]): void {
  const { joinAttributes, selects } = query.expressionMap;
  // Two joins of a to-one relation find the same row, so what they load below it adds up.
  const places = new Map([[query.alias, query.alias]]);
  const rivals = new Map<string, Join[]>();
  for (const join of joinAttributes) {
    const { relation, alias } = join;
    const above = places.get(join.parentAlias ?? '');
    if (!relation || above === undefined || join.mapToProperty || !join.isSelected) continue;
    const place = `${above}.${relation.propertyPath}`;
    places.set(alias.name, isList(relation) ? alias.name : place);
    rivals.set(place, [...(rivals.get(place) ?? []), join]);
  }

  const choosesColumns = ({ alias }: Join): boolean =>
    !selects.some(({ selection }) => selection === alias.name);
  const narrows = (join: NotedJoin): boolean => join.scopekitNarrowed === true;
  const callerNarrows = (join: Join): boolean => narrows(join) && !ofScopes.includes(join);
  const loadsBelow = ({ alias }: Join): boolean =>
    joinAttributes.some((join) => join.parentAlias === alias.name && join.isSelected);
  // The caller's joins come last.
  const winnerOf = (joins: readonly Join[]): Join => {
    const last = joins.at(-1) as Join;
    if (!isList(last.relation as Relation))
      return joins.findLast(callerNarrows) ?? joins.findLast(choosesColumns) ?? last;
    if (!ofScopes.includes(last)) return last;
    return joins.find(narrows) ?? joins.find(choosesColumns) ?? joins.find(loadsBelow) ?? last;
  };
  const replacedBy = new Map<string | undefined, string>();
  const joined = new Set<string>();
  for (const [place, joins] of rivals) {
    const winner = winnerOf(joins);
    if (place.startsWith(`${query.alias}.`) && joins.some((join) => ofScopes.includes(join)))
      joined.add(place.slice(query.alias.length + 1));
    const owner = replacedBy.get(winner.parentAlias);
    // Mapped to an alias without a property, a join fills its own relation there.
    if (owner) winner.mapToProperty = owner;
    if (joins.length > 1 && ofScopes.includes(winner) && choosesColumns(winner))
      selectKey(query, winner);
    if (!joins.some((join) => ofScopes.includes(join) || replacedBy.has(join.parentAlias)))
      continue;
    for (const join of joins.filter((other) => other !== winner)) {
      join.mapToProperty = NOWHERE;
      if (isList(join.relation as Relation)) passOrder(query, join, winner);
      else replacedBy.set(join.alias.name, winner.alias.name);
    }
  }
  settleSeparateLoads(query, joined);
}

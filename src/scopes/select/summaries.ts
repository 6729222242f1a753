// A query that groups or has DISTINCT ON makes one row of many. A relation that a scope, an option or a
// request joins to it would be cut to one row too, and would change what it counts and chooses.

import { hasDistinctOn } from '../../dialects/values/typed-values.js';
import { ScopekitError } from '../../errors.js';
import { holdKeyOf } from '../../sql/column-references.js';
import { multiplies, parentOfJoin } from '../../sql/joins.js';
import {
  dataSourceOf,
  escapedColumn,
  isList,
  type Join,
  type Select,
} from '../../typeorm/members.js';
import { stateOf, updateState } from '../choose/builder-state.js';
import { addedJoinsOf } from './added-joins.js';
import { choosesDistinctRows, distinctOnAsCondition } from './distinct-on.js';

/** With the key of an added join among the groups, each of its rows gets the whole of the old group. */
function splitGroups(query: Select, added: readonly Join[]): void {
  const map = query.expressionMap;
  const { groupBys, mainAlias } = map;
  const isFixed = (join: Join | undefined): boolean => {
    const alias = join?.alias ?? mainAlias;
    if (alias && holdKeyOf(query, groupBys, alias)) return true;
    const isToOne = join?.relation && !isList(join.relation);
    return (
      Boolean(join && (isToOne || added.includes(join))) &&
      isFixed(join && parentOfJoin(query, join))
    );
  };
  for (const join of added) {
    const { alias, metadata, relation } = join;
    if (metadata?.primaryColumns.length && isFixed(join)) {
      const keys = metadata.primaryColumns.map((key) => escapedColumn(query, alias.name, key));
      map.groupBys = [...map.groupBys, ...keys];
    } else if (relation && isList(relation)) {
      const owner = relation.entityMetadata.name;
      throw new ScopekitError(
        'UNSUPPORTED_QUERY',
        `${owner}.${relation.propertyPath} cannot be joined to a query whose groups may hold several rows of ${owner}. Group by its primary key, or leave the relation out.`,
      );
    }
  }
}

/** Makes the limit of a scoped copy count entities, now that added joins give each several rows. */
function limitEntities(query: Select): void {
  const map = query.expressionMap;
  if ((map.limit || map.offset) && (map.take ?? map.skip) === undefined)
    Object.assign(map, { take: map.limit, skip: map.offset, limit: undefined, offset: undefined });
  updateState(query, { takesShaped: true });
}

/** Changes the scoped copy of a builder, so that what was added to it loads whole and changes no other value. */
export function keepSummary(query: Select, builder: Select, loadsEntities: boolean): void {
  const { groupBys, selectDistinctOn, take, skip } = query.expressionMap;
  if (groupBys.length === 0 && selectDistinctOn.length === 0) return;

  const added = addedJoinsOf(query, builder);
  const addsRows = added.some((join) => multiplies(query, join));
  if (groupBys.length > 0) splitGroups(query, added);
  const isChanged = addsRows || stateOf(builder)?.replacedOrder !== undefined;
  if (choosesDistinctRows(query)) {
    // With joins, TypeORM's `take` drops the order by which DISTINCT ON chooses.
    const isTaken = stateOf(query)?.takesShaped && Boolean(take ?? skip);
    if (isChanged || isTaken) distinctOnAsCondition(query, builder, added);
  } else if (isChanged && selectDistinctOn.length > 0 && hasDistinctOn(dataSourceOf(query))) {
    throw new ScopekitError(
      'UNSUPPORTED_QUERY',
      'A query with distinctOn() on groups, or on a view without a key, takes no further list or order. Move that part into a subquery.',
    );
  }
  if (addsRows && loadsEntities) limitEntities(query);
}

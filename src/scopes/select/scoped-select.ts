import { InstanceChecker, type ObjectLiteral } from 'typeorm';
import { allOf } from '../../sql/conditions.js';
import { summarizes } from '../../sql/joins.js';
import { countByKey, workingCopy } from '../../typeorm/builder-copies.js';
import { type Alias, type Select, whereText } from '../../typeorm/members.js';
import { separatelyLoadedRelations } from '../../typeorm/separate-loads.js';
import { declaresSideLoads, gatherSideLoads, sideLoadListsOf } from '../../typeorm/side-loads.js';
import { choicesOfAlias, stateOf, updateState } from '../choose/builder-state.js';
import type { Choices } from '../choose/choices.js';
import { scopesOf } from '../declare/entity-scopes.js';
import { mentions } from '../filter/alias-names.js';
import { scopeJoins } from '../filter/joins.js';
import { isBoundedJunction, junctionConditions } from '../filter/junction-filter.js';
import { SCOPED, ScopeParameters } from '../filter/parameters.js';
import { countsScopedRows, scopedClauses } from '../filter/relation-counts.js';
import { deletionTest, type Rendering } from '../filter/rendering.js';
import { rowFilter } from '../filter/row-filter.js';
import { runScopes } from '../filter/scope-runs.js';
import { refuseUnresolvedTable } from '../filter/unresolved-tables.js';
import { assertReadable } from '../filter/wider-keys.js';
import { keepLock } from './added-joins.js';
import { mergeRootScopes } from './root-scopes.js';
import type { Purpose } from './selection-and-order.js';
import { keepSummary } from './summaries.js';

/**
 * A copy of the builder that has its scopes written in, as of now and in the current context; or
 * the builder itself if no scope concerns it. The caller's builder is never changed, so it can be
 * run again, by another request or at the same time.
 */
export function scopedSelect(builder: Select, purpose: Purpose, use: 'run' | 'paste'): Select {
  const state = stateOf(builder);
  if (state?.applied) return builder;
  const isAddedTo = (state?.addedJoins ?? state?.replacedOrder) !== undefined;
  const concerned = isAddedTo || state?.lastOrder !== undefined || isConcerned(builder);
  const hasFollowUps = purpose === 'entities' && loadsMore(builder);
  if (!concerned && !hasFollowUps) return builder;

  const query = workingCopy(builder);
  const map = query.expressionMap;
  const choicesByAlias = new Map<string, Choices>();
  updateState(query, { applied: choicesByAlias });
  if (hasFollowUps) gatherSideLoads(map, [map]);
  if (!concerned) return query;

  const parameters =
    use === 'run'
      ? ScopeParameters.toRun(map.parameters)
      : ScopeParameters.toPaste(map.parameters, builder);
  writeScopesIn({ host: query, parameters, rowFilter }, query, choicesByAlias, purpose);
  if (purpose === 'entities' || isAddedTo) keepSummary(query, builder, purpose === 'entities');
  keepLock(query, builder);
  if (purpose !== 'count') state?.lastOrder?.(query);
  if (purpose === 'entities') state?.afterScopes?.(query);
  if (map.cacheId) map.parameters[SCOPED] = true;
  if (map.commonTableExpressions.length > 0) scopeCommonTables(query);
  return query;
}

function declares(alias: Alias): boolean {
  if (!alias.hasMetadata) return false;
  return (
    scopesOf(alias.metadata).declared ||
    (alias.type === 'from' && isBoundedJunction(alias.metadata))
  );
}

// Every query of the app passes through these two, so they are plain loops.
function isConcerned(builder: Select): boolean {
  const { aliases, wheres, commonTableExpressions } = builder.expressionMap;
  let isDeclared = false;
  for (const alias of aliases) {
    if (!alias.hasMetadata) refuseUnresolvedTable(builder, alias);
    else isDeclared ||= declares(alias) || choicesOfAlias(builder, alias) !== undefined;
  }
  if (isDeclared) return true;
  for (const clause of wheres) if (countsScopedRows(clause)) return true;
  for (const { queryBuilder } of commonTableExpressions) {
    if (InstanceChecker.isSelectQueryBuilder(queryBuilder) && isConcerned(queryBuilder as Select))
      return true;
  }
  return false;
}

/** Whether further queries follow, on entities that this one does not join. */
function loadsMore(builder: Select): boolean {
  const map = builder.expressionMap;
  for (const alias of map.aliases)
    if (alias.hasMetadata && declaresSideLoads(alias.metadata)) return true;
  for (const list of sideLoadListsOf(map)) if (list.length > 0) return true;
  return separatelyLoadedRelations(builder).length > 0;
}

function writeScopesIn(
  rendering: Rendering,
  query: Select,
  choicesByAlias: Map<string, Choices>,
  purpose: Purpose,
): void {
  const map = query.expressionMap;
  const roots = map.aliases.filter((alias) => alias.type === 'from' && alias.hasMetadata);
  for (const alias of roots) {
    assertReadable(alias.metadata);
    const choices = choicesOfAlias(query, alias);
    if (choices) choicesByAlias.set(alias.name, choices);
  }

  if (map.joinAttributes.length > 0) {
    // Entities come out the same with or without the rows of NULLs, unless a condition sees them.
    const needsExactRows = (alias: string): boolean =>
      purpose === 'rows' ||
      (map.limit ?? map.offset) !== undefined ||
      summarizes(query) ||
      mentions(`${whereText(query, map.wheres)} ${Object.keys(map.orderBys).join(' ')}`, alias);
    scopeJoins(rendering, query, choicesByAlias, { needsExactRows });
    countByKey(query);
  }

  const clauses = scopedClauses(rendering, query, choicesByAlias);
  const conditions: string[] = [];
  const otherwise = map.withDeleted ? 'any' : 'live';
  for (const root of roots) {
    const { name: alias, metadata: entity } = root;
    const choices = choicesByAlias.get(alias);
    if (!choices && !declares(root)) continue;

    const { runs, equalities, deleted } = runScopes(rendering, {
      entity,
      alias,
      choices,
      place: `${choices?.id ?? 0}`,
    });
    const isMain = alias === query.alias;
    const shaped = isMain && !stateOf(query)?.filterOnly ? purpose : 'filter';
    conditions.push(
      ...equalities,
      ...junctionConditions(rendering, entity, alias, choices),
      ...mergeRootScopes(rendering, query, runs, choicesByAlias, shaped),
      // TypeORM itself tests the main alias, and that only.
      deletionTest(entity, alias, deleted, isMain ? 'any' : otherwise),
    );
    if (isMain && deleted) map.withDeleted = true;
  }
  map.wheres = conditions.some(Boolean)
    ? [{ type: 'simple', condition: allOf([whereText(query, clauses), ...conditions]) }]
    : clauses;
}

/** TypeORM collects a CTE's parameters while rendering, and so loses them when a clone renders. */
function scopeCommonTables(query: Select): void {
  const map = query.expressionMap;
  map.commonTableExpressions = map.commonTableExpressions.map((table) => {
    const { queryBuilder } = table;
    if (typeof queryBuilder === 'string') return table;
    const scoped = InstanceChecker.isSelectQueryBuilder(queryBuilder)
      ? scopedSelect(queryBuilder as Select, 'rows', 'paste')
      : queryBuilder;
    Object.assign<ObjectLiteral, ObjectLiteral>(map.parameters, scoped.getParameters());
    return { ...table, queryBuilder: scoped };
  });
}

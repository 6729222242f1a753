import { copyJoin } from '../../typeorm/builder-copies.js';
import type { Select } from '../../typeorm/members.js';
import { updateState } from '../choose/builder-state.js';
import type { Choices } from '../choose/choices.js';
import {
  avoidAliases,
  mayRedeclare,
  mentions,
  referringText,
  rewriteSql,
} from '../filter/alias-names.js';
import { unsupportedScope } from '../filter/errors.js';
import type { Rendering } from '../filter/rendering.js';
import { conditionOf, groups, onlyLoads, settle } from '../filter/row-filter.js';
import type { ScopeRun } from '../filter/scope-runs.js';
import { settleRepeatedLoads } from './rival-joins.js';
import {
  addShapes,
  FILTER_ONLY,
  hasShape,
  keepLimit,
  type Purpose,
  shapeRules,
  type ShapeRules,
} from './selection-and-order.js';
import { trimmedRelations } from './trimmed-relations.js';

/**
 * Merges the scopes of the root into a working copy and returns their conditions. A scope's joins
 * become joins of the query only if something needs their columns. Otherwise they go into a
 * subquery, where a to-many join cannot repeat a row in a sum or a raw result.
 */
export function mergeRootScopes(
  rendering: Rendering,
  query: Select,
  runs: readonly ScopeRun[],
  choicesByAlias: Map<string, Choices>,
  purpose: Purpose | 'filter',
): string[] {
  if (!runs.some(({ builder }) => hasShape(builder))) {
    return runs.map((run) => conditionOf(rendering, run));
  }
  const map = query.expressionMap;
  const rules = purpose === 'filter' ? FILTER_ONLY : shapeRules(query, purpose);
  // A subquery gets no order, limit or selection that it did not ask for.
  const shapesQuery = (run: ScopeRun): boolean => !(run.automatic && map.subQuery);
  const shared = runs.filter(
    (run) => !run.exempts && sharesJoins(query, run, runs, shapesQuery(run) ? rules : FILTER_ONLY),
  );
  const callerJoins = map.joinAttributes;
  const shapes: Select[] = [];
  map.joinAttributes = [];

  const conditions = runs.map((run) => {
    const { builder } = run;
    const own = builder.expressionMap;
    if (!shared.includes(run)) {
      const condition = conditionOf(rendering, run);
      if (!run.exempts && rules.orderAndLimit && shapesQuery(run) && hasShape(builder)) {
        rewriteSql(builder, rendering.parameters.adopt(own.parameters, run.place));
        shapes.push(builder);
      }
      return condition;
    }
    if (groups(builder)) {
      throw unsupportedScope(
        run.use,
        'groups by a join whose columns are needed. Select or order by a subquery instead.',
      );
    }
    if (run.automatic && !onlyLoads(builder) && loadsOwnTable(builder)) {
      throw unsupportedScope(
        run.use,
        'filters by a join to its own entity and loads that too, which would show rows that it hides. Load the relation in a scope of its own.',
      );
    }
    avoidAliases(
      builder,
      map.aliases.map(({ name }) => name),
    );
    const condition = settle(rendering, run, builder, choicesByAlias);
    map.aliases = [...map.aliases, ...own.aliases.slice(1)];
    map.joinAttributes.push(...own.joinAttributes.map((join) => copyJoin(join, map)));
    if (shapesQuery(run)) shapes.push(builder);
    return condition;
  });

  const ofScopes = map.joinAttributes;
  map.joinAttributes = [...ofScopes, ...callerJoins];
  const loadsJoined = purpose === 'entities' && ofScopes.length > 0;
  if (loadsJoined) keepLimit(map, callerJoins, ofScopes);
  if (purpose !== 'filter') addShapes(query, shapes, rules, purpose);
  if (!loadsJoined) return conditions;
  const trimmed = trimmedRelations(ofScopes, conditions.join(' '));
  if (trimmed.size > 0) updateState(query, { trimmed });
  settleRepeatedLoads(query, ofScopes);
  return conditions;
}

function loadsOwnTable({ expressionMap: { joinAttributes, mainAlias } }: Select): boolean {
  return joinAttributes.some(
    (join) => join.isSelected && join.metadata?.tablePath === mainAlias?.metadata.tablePath,
  );
}

function sharesJoins(
  query: Select,
  run: ScopeRun,
  runs: readonly ScopeRun[],
  rules: ShapeRules,
): boolean {
  const own = run.builder.expressionMap;
  if (own.joinAttributes.length === 0) return false;

  const ordered = Object.keys(own.orderBys).map(
    (key) => own.selects.find(({ aliasName }) => aliasName === key)?.selection ?? key,
  );
  const ownOutput = [
    ...(rules.selection ? own.selects.map(({ selection }) => `${selection}.`) : []),
    ...(rules.orderAndLimit ? ordered : []),
  ].join(' ');
  const others = [query, ...runs.filter((other) => other !== run).map(({ builder }) => builder)];

  return own.joinAttributes.some(
    ({ alias: { name } }) =>
      mentions(ownOutput, name) || others.some((other) => borrows(other, name)),
  );
}

/** Whether a builder uses an alias that it did not join itself. */
function borrows(builder: Select, alias: string): boolean {
  const map = builder.expressionMap;
  if (map.aliases.some(({ name }) => name === alias)) return false;
  const text = referringText(builder);
  return mentions(text, alias) && !mayRedeclare(text, alias);
}

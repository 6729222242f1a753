import { allOf } from '../../sql/conditions.js';
import { escapedColumn, type Select, whereText } from '../../typeorm/members.js';
import { markApplied, rootChoices } from '../choose/builder-state.js';
import { type Choices, noChoices } from '../choose/choices.js';
import type { ScopeDefinition } from '../declare/definitions.js';
import { avoidAliases, mayRedeclare, mentions, rewriteSql } from './alias-names.js';
import type { CountClause } from './builder-notes.js';
import { unsupportedScope } from './errors.js';
import { scopeJoins } from './joins.js';
import { scopedClauses } from './relation-counts.js';
import type { Rendering, RowFilter, Subject } from './rendering.js';
import { nestingDepth, runScope, within } from './scope-builder.js';
import { exempting, inSameTenant, runScopes, type ScopeRun } from './scope-runs.js';

/** The conditions that a row of the subject must meet. They need no join in the query itself. */
export function rowFilter(rendering: Rendering, subject: Subject): RowFilter {
  const { runs, equalities, deleted } = runScopes(rendering, subject);
  const conditions = runs.map((run) => conditionOf(rendering, run)).filter(Boolean);
  return { conditions: [...equalities, ...conditions], deleted };
}

export function groups(builder: Select): boolean {
  const { groupBys, havings } = builder.expressionMap;
  return groupBys.length > 0 || havings.length > 0;
}

/** Whether a scope lets the same rows pass without its joins. */
export function onlyLoads(builder: Select): boolean {
  const { wheres, joinAttributes } = builder.expressionMap;
  const where = whereText(builder, wheres);
  // A column without any alias may well be one of a join.
  const namesAliases = !where || mentions(where, builder.alias);
  return (
    namesAliases &&
    !groups(builder) &&
    !wheres.some((clause: CountClause) => clause.scopekitCount) &&
    joinAttributes.every((join) => join.direction === 'LEFT' && !mentions(where, join.alias.name))
  );
}

/** A scope's row filter as one condition, or nothing if it lets every row pass. */
export function conditionOf(rendering: Rendering, run: ScopeRun): string {
  return exempting(rendering, run.subject, run.exempts, run.place, ownCondition(rendering, run));
}

function ownCondition(rendering: Rendering, run: ScopeRun): string {
  const { builder, subject } = run;
  const { combined } = run.use.scope;
  if (combined)
    return combined.combine(combined.parts.map((part) => conditionOfPart(rendering, run, part)));
  const { wheres, joinAttributes, parameters } = builder.expressionMap;
  const where = whereText(builder, wheres);

  if (groups(builder) || joinAttributes.some((join) => join.direction !== 'LEFT')) {
    return subqueryCondition(rendering, run);
  }
  if (!where) return '';
  if (joinAttributes.length > 0 && !onlyLoads(builder)) return subqueryCondition(rendering, run);
  if (subject.entity.primaryColumns.length > 0 && mayRedeclare(where, subject.alias)) {
    return subqueryCondition(rendering, run);
  }
  if (wheres.some((clause: CountClause) => clause.scopekitCount)) {
    return settle(rendering, run, builder, new Map());
  }
  return rendering.parameters.adopt(parameters, run.place)(where);
}

function conditionOfPart(rendering: Rendering, whole: ScopeRun, scope: ScopeDefinition): string {
  const use = { ...whole.use, scope };
  const builder = runScope(rendering.host, use, whole.subject.alias);
  const place = `${whole.place}_${scope.id}`;
  return ownCondition(rendering, { ...whole, use, builder, place }) || '1 = 1';
}

/**
 * Makes a scope's builder ready to be merged or rendered: its parameters become private and its
 * joins get their own entities' scopes. Returns its condition.
 */
export function settle(
  rendering: Rendering,
  run: ScopeRun,
  builder: Select,
  choicesByAlias: Map<string, Choices>,
): string {
  rewriteSql(builder, rendering.parameters.adopt(builder.expressionMap.parameters, run.place));
  const own = new Map([[builder.alias, choicesForJoins(run, builder)]]);
  const scopeParts = (): string => {
    const { place } = run;
    scopeJoins(rendering, builder, own, { place, needsExactRows: () => true });
    for (const [alias, choices] of own)
      if (alias !== builder.alias) choicesByAlias.set(alias, choices);
    return whereText(builder, scopedClauses(rendering, builder, own, place));
  };
  // The rows that a scope merely loads obey it too. That ends, as their filter needs no join.
  const isLoad = builder === run.builder && onlyLoads(builder);
  return isLoad ? scopeParts() : within(run.use, scopeParts);
}

/**
 * The caller's `scopeRelation` reaches the joins of a named scope and those that load something.
 * It must not reach those by which a default scope filters, or it would widen the root.
 */
function choicesForJoins(run: ScopeRun, builder: Select): Choices {
  const fromCaller =
    !run.automatic || onlyLoads(builder) ? run.subject.choices?.relations : undefined;
  return {
    ...noChoices(run.use.entity),
    relations: new Map([...(rootChoices(builder)?.relations ?? []), ...(fromCaller ?? [])]),
  };
}

/** Joins stay inside an EXISTS on the row's own key, where they can neither repeat nor clash. */
function subqueryCondition(rendering: Rendering, run: ScopeRun): string {
  const { use, subject } = run;
  const keys = use.entity.primaryColumns;
  if (keys.length === 0) {
    throw unsupportedScope(use, 'joins, which needs a primary key here. Use a subquery instead.');
  }
  const alias = `scope_row_${nestingDepth()}`;
  const query = runScope(rendering.host, use, alias);
  avoidAliases(query, [subject.alias]);
  const where = settle(rendering, run, query, new Map());
  const sameRow = [
    ...keys.map(
      (key) => `${escapedColumn(query, alias, key)} = ${escapedColumn(query, subject.alias, key)}`,
    ),
    ...inSameTenant(rendering, { ...subject, place: `${run.place}_row` }, alias),
  ];

  markApplied(query);
  query.expressionMap.parameters = {};
  query.expressionMap.lockMode = undefined;
  query
    .select('1')
    .distinct(false)
    .where(allOf([sameRow.join(' AND '), where]))
    .withDeleted()
    .orderBy()
    .setOption('disable-global-order')
    .limit()
    .offset()
    .take()
    .skip();
  // A subclass in a shared table has a parameter for its discriminator.
  const rename = rendering.parameters.adopt(query.getParameters(), `${run.place}_class`);
  return `EXISTS (${rename(query.getQuery())})`;
}

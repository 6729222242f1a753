import { currentFrame } from '../../context.js';
import { type Builder, escapedColumn, type Select } from '../../typeorm/members.js';
import { rootChoices } from '../choose/builder-state.js';
import { type Choices, isLifted, type NamedUse, noChoices } from '../choose/choices.js';
import { type DefaultScope, scopesOf } from '../declare/entity-scopes.js';
import { equalitiesOf } from './equalities.js';
import { readOnly, unsupportedScope } from './errors.js';
import type { ScopeParameters } from './parameters.js';
import { contextFor } from './pasted-context.js';
import type { Subject } from './rendering.js';
import { isUnderWay, runScope, type ScopeUse, within } from './scope-builder.js';

/** One scope after it ran. */
export interface ScopeRun {
  readonly use: ScopeUse;
  readonly subject: Subject;
  readonly builder: Select;
  readonly place: string;
  readonly exempts: DefaultScope['exempts'];
  /** It is a default scope, or one that a default scope called. */
  readonly automatic: boolean;
}

export interface ScopeRuns {
  /** The named scopes in the order of their calls, then the default scopes. */
  readonly runs: readonly ScopeRun[];
  /** The conditions of the scopes that needed no run. */
  readonly equalities: readonly string[];
  readonly deleted: Choices['deleted'];
}

/** Runs each scope that applies to the subject in the current context. */
export function runScopes(
  { host, parameters }: { host: Builder; parameters: ScopeParameters },
  subject: Subject,
): ScopeRuns {
  const runs: ScopeRun[] = [];
  const equalities: string[] = [];
  const frame = currentFrame();
  let { choices } = subject;
  let deleted = choices?.deleted ?? (choices?.replacement === undefined ? undefined : 'with');

  const run = (use: ScopeUse, automatic: boolean, exempts?: DefaultScope['exempts']): void => {
    const place = `${subject.place}_${use.scope.id}_${runs.length + equalities.length}`;
    const plain = !exempts && equalitiesOf(use.scope, use.entity, subject.alias, parameters, place);
    if (plain) {
      equalities.push(plain);
      return;
    }
    const builder = runScope(host, use, subject.alias);
    runs.push({ use, subject, builder, place, exempts, automatic });

    const inner = rootChoices(builder);
    if (inner?.deleted === 'only' || (builder.expressionMap.withDeleted && !deleted)) {
      deleted = inner?.deleted ?? 'with';
    }
    if (!inner) return;
    choices = withLiftsOf(inner, choices, use, automatic);
    within(use, () => {
      for (const { scope, args } of inner.named) {
        if (isUnderWay(scope, use.entity)) throw unsupportedScope(use, 'calls itself in a circle.');
        run({ scope, entity: use.entity, third: args }, automatic, exempts);
      }
    });
  };

  for (const { scope, args } of namedUses(choices)) {
    run({ scope, entity: subject.entity, third: args }, false);
  }
  const { defaults, ownClasses } = scopesOf(subject.entity);
  const { discriminatorColumn } = subject.entity;
  if (ownClasses && discriminatorColumn) {
    const name = parameters.add(
      ownClasses,
      `${subject.place}_own_${subject.entity.name.replace(/\W/g, '')}`,
    );
    equalities.push(`${escapedColumn(host, subject.alias, discriminatorColumn)} IN (:...${name})`);
  }
  for (const { scope, entity, exempts } of defaults) {
    if (subject.access === 'write' && !scope.writes) continue;
    if (isLifted(scope, choices, frame) || isUnderWay(scope, entity)) continue;
    if (subject.access === 'write' && scope.writes === 'refused')
      throw readOnly(entity, scope.name);
    if (!scope.tenancy) {
      run({ scope, entity, third: contextFor(scope, parameters) }, true, exempts);
      continue;
    }
    const place = `${subject.place}_${scope.id}`;
    let bound = 0;
    const condition = scope.tenancy.condition({
      scope,
      host,
      entity,
      alias: subject.alias,
      access: choices?.access ?? (subject.access === 'write' ? 'update' : 'read'),
      bind: (value, spread = '') => `:${spread}${parameters.add(value, place, bound++)}`,
      isLifted: (one) => isLifted(one, choices, frame),
      contextFor: (one) => contextFor(one, parameters),
    });
    if (condition)
      equalities.push(exempting({ host, parameters }, subject, exempts, place, condition));
  }
  return { runs, equalities, deleted };
}

/** A scope's condition, widened to the rows of those classes in the table that do not have the scope. */
export function exempting(
  { host, parameters }: { host: Builder; parameters: ScopeParameters },
  subject: Subject,
  exempts: DefaultScope['exempts'],
  place: string,
  condition: string,
): string {
  const column = subject.entity.discriminatorColumn;
  if (!condition || !exempts || !column) return condition;
  const values = parameters.add(exempts.values, `${place}_classes`);
  const discriminator = escapedColumn(host, subject.alias, column);
  return `${discriminator} ${exempts.test} (:...${values}) OR (${condition})`;
}

function namedUses(choices: Choices | undefined): readonly NamedUse[] {
  if (!choices) return [];
  return choices.replacement ? [choices.replacement, ...choices.named] : choices.named;
}

/** A named scope may call `unscoped()`, as one for drafts must where `published` is the default. */
function withLiftsOf(
  inner: Choices,
  outer: Choices | undefined,
  use: ScopeUse,
  automatic: boolean,
): Choices | undefined {
  if (inner.replacement !== undefined) {
    throw unsupportedScope(use, 'calls setScope(). Use scoped() and unscoped() inside a scope.');
  }
  if (inner.lifts === 'none' && inner.lifted.length === 0) return outer;
  if (automatic) {
    throw unsupportedScope(use, 'calls unscoped() for a default scope. Only a named scope may.');
  }
  const before = outer ?? noChoices(inner.entity);
  return {
    ...before,
    lifts: before.lifts === 'none' ? inner.lifts : before.lifts,
    lifted: [...before.lifted, ...inner.lifted],
  };
}

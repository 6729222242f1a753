import { currentFrame, type Frame } from '../../context.js';
import { type Builder, escapedColumn, type Select } from '../../typeorm/members.js';
import { isBlank } from '../../values.js';
import { rootChoices } from '../choose/builder-state.js';
import { type Choices, isLifted, type NamedUse, noChoices } from '../choose/choices.js';
import type { Access, ScopeDefinition } from '../declare/definitions.js';
import { type DefaultScope, scopesOf } from '../declare/entity-scopes.js';
import { equalitiesOf } from './equalities.js';
import { readOnly, unsupportedScope } from './errors.js';
import { isPoliced, noteLifted, noteWiderSight } from './lift-notes.js';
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
  readonly lifted: Choices['lifted'];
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
    const isHeld = choices?.inTenant === true && holdsTenant(scope, choices, frame);
    if (isHeld ? scope.tenancy?.parent : isLifted(scope, choices, frame)) {
      if (scope.required && !isHeld && isPoliced(host)) noteLifted(parameters, scope, choices);
      continue;
    }
    if (isUnderWay(scope, entity)) continue;
    if (subject.access === 'write' && scope.writes === 'refused')
      throw readOnly(entity, scope.name);
    if (!scope.tenancy) {
      run({ scope, entity, third: contextFor(scope, parameters) }, true, exempts);
      continue;
    }
    if ((scope.tenancy.reports || scope.tenancy.shared) && isPoliced(host))
      noteWiderSight(host, parameters, scope);
    const place = `${subject.place}_${scope.id}`;
    const asked = subject.access === 'write' && !isHeld ? 'update' : 'read';
    const condition = tenantTest({ host, parameters }, scope, {
      entity,
      alias: subject.alias,
      choices,
      place,
      access: choices?.access ?? asked,
    });
    if (condition)
      equalities.push(exempting({ host, parameters }, subject, exempts, place, condition));
  }
  return { runs, equalities, deleted, lifted: choices?.lifted ?? [] };
}

/** The condition of a `@TenantScope`. */
function tenantTest(
  { host, parameters }: { host: Builder; parameters: ScopeParameters },
  scope: ScopeDefinition,
  { entity, alias, choices, place, access }: Omit<Subject, 'access'> & { access: Access },
): string | undefined {
  let bound = 0;
  return scope.tenancy?.condition({
    scope,
    host,
    entity,
    alias,
    access,
    bind: (value, spread = '') => `:${spread}${parameters.add(value, place, bound++)}`,
    isLifted: (one) => isLifted(one, choices, currentFrame()),
    contextFor: (one) => contextFor(one, parameters),
  });
}

/** For a second alias of the subject's row, whose key other tenants may have too. */
export function inSameTenant(
  rendering: { host: Builder; parameters: ScopeParameters },
  subject: Subject,
  alias: string,
): string[] {
  const { choices = noChoices(subject.entity) } = subject;
  return scopesOf(subject.entity).defaults.flatMap(({ scope, entity, exempts }) => {
    const column = !exempts && scope.tenancy?.columnIn(entity);
    if (!column) return [];
    const [own, other] = [alias, subject.alias].map((one) =>
      escapedColumn(rendering.host, one, column),
    );
    const same = column.isNullable
      ? `(${own} = ${other} OR ${own} IS NULL AND ${other} IS NULL)`
      : `${own} = ${other}`;
    const place = `${subject.place}_${scope.id}`;
    const named =
      holdsTenant(scope, choices, currentFrame()) &&
      tenantTest(rendering, scope, { entity, alias, choices, place, access: 'read' });
    return [...(column.isPrimary ? [] : [same]), ...(named ? [named] : [])];
  });
}

/** Whether the context has a tenant for this scope, and nothing has lifted it by name. */
function holdsTenant(scope: ScopeDefinition, choices: Choices, frame: Frame): boolean {
  if (!scope.tenancy || isBlank(frame.context[scope.contextKey ?? ''])) return false;
  return !isLifted(scope, { ...choices, lifts: 'none' }, frame);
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

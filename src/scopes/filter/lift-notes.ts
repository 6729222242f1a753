import type { EntityMetadata, ObjectLiteral } from 'typeorm';
import { type Bound, type Lifts, madeWith, policingOf, UNMAPPED } from '../../statement-origins.js';
import { type Builder, dataSourceOf } from '../../typeorm/members.js';
import { isJunction } from '../../typeorm/metadata/relations.js';
import type { Choices } from '../choose/choices.js';
import { linksOf } from '../declare/boundary-keys.js';
import { isExcused, type ScopeDefinition } from '../declare/definitions.js';
import { scopesOf } from '../declare/entity-scopes.js';
import { PARAMETER_PREFIX, type ScopeParameters } from './parameters.js';

// The policies of row-level security must let a statement see what its builder has lifted. A note
// of that is a parameter that no SQL uses, so it goes wherever the SQL is pasted.

const LIFT: unique symbol = Symbol.for('typeorm-scopekit.lift');

/** A name, all names, or a scope that is lifted while it has no tenant. */
type Lift = string | true | ScopeDefinition;

type Values = ObjectLiteral;

export const isPoliced = (builder: Builder): boolean =>
  policingOf(dataSourceOf(builder)) !== undefined;

function nameOfNote(lift: Lift): string {
  const name = typeof lift === 'string' ? Buffer.from(lift).toString('hex') : '';
  return `${PARAMETER_PREFIX}lift_${name}_${typeof lift === 'object' ? lift.id : ''}`;
}

function noteLift(values: Values, lift: Lift): void {
  values[nameOfNote(lift)] = { [LIFT]: lift };
}

/** As a parameter that is set, it also reaches the builder whose subquery this is. */
export function noteUnmappedTable(builder: Builder): void {
  if (isPoliced(builder)) builder.setParameter(nameOfNote(UNMAPPED), { [LIFT]: UNMAPPED });
}

/** What the context lifts is read when the statement is sent, unless its SQL may be run in another. */
export function noteLifted(
  { values, mayOutliveContext }: ScopeParameters,
  { name, tenancy, readsKey }: ScopeDefinition,
  choices: Choices | undefined,
): void {
  const isChosen = choices?.lifts === 'all' || choices?.lifted.includes(name);
  // The audit trail's scope stands for the boundaries of all the tables that it records.
  if (readsKey) noteLift(values, true);
  else if (tenancy && (isChosen || mayOutliveContext)) noteLift(values, name);
}

export function noteAllLifted({ values }: ScopeParameters): void {
  noteLift(values, true);
}

/** For a tenant's scope that is in force, and may yet let rows pass that its policy would hide. */
export function noteWiderSight(
  { expressionMap: { lockMode } }: Builder,
  { values }: ScopeParameters,
  scope: ScopeDefinition,
): void {
  if (scope.tenancy?.reports) noteLift(values, scope);
  // A locking read gets only the rows that the policy for UPDATE allows.
  if (scope.tenancy?.shared && lockMode && lockMode !== 'optimistic') noteLift(values, scope.name);
}

/** For a builder that holds no SQL of the app's but its scopes. */
export function liftPolicies(builder: Builder): void {
  if (isPoliced(builder)) noteLift(builder.expressionMap.parameters, true);
}

/** For a statement that depends on rows with these choices, though it need not run their scopes. */
export function noteLiftsOf(
  builder: Builder,
  entity: EntityMetadata,
  choices: Choices | undefined,
): void {
  if (!isPoliced(builder)) return;
  const values = builder.expressionMap.parameters;
  if (choices?.lifts === 'all') noteLift(values, true);
  for (const name of choices?.lifted ?? []) noteLift(values, name);
  for (const { scope } of scopesOf(entity).defaults)
    if (scope.tenancy?.reports) noteLift(values, scope);
  for (const { path, target } of linksOf(entity)) {
    const linked = choices?.relations.get(path);
    if (isJunction(entity)) noteLiftsOf(builder, target, linked);
    else for (const name of linked?.lifted ?? []) noteLift(values, name);
  }
}

export function liftsIn(values: Values): Lifts {
  const names: string[] = [];
  for (const value of Object.values(values) as ({ [LIFT]?: Lift } | null | undefined)[]) {
    const lift = value?.[LIFT];
    if (lift === true) return 'all';
    if (typeof lift === 'string') names.push(lift);
    else if (lift && isExcused(lift)) names.push(lift.name);
  }
  return names;
}

/** Notes that a statement is this builder's, or holds its criteria. Call it once that is rendered. */
export function madeBy(builder: Builder, statement: Bound): Bound {
  return isPoliced(builder)
    ? madeWith(liftsIn(builder.expressionMap.parameters), statement)
    : statement;
}

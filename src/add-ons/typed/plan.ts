import type { EntityTarget, ObjectLiteral } from 'typeorm';
import { invalidArgument, ScopekitError } from '../../errors.js';
import type { Select } from '../../typeorm/members.js';
import { isRecord } from '../../values.js';

// A typed query is this data. It becomes a builder only when it runs, so its subqueries too get
// the scopes of that moment.

export type Table = EntityTarget<ObjectLiteral> | Plan;

export type Aggregation = 'count' | 'countDistinct' | 'sum' | 'avg' | 'min' | 'max';

/** A path, an aggregate, or a subquery of one value. */
export type Term =
  string | { readonly aggregation: Aggregation; readonly path: string | undefined } | Plan;

export type Condition =
  | { readonly kind: 'test'; readonly term: Term; readonly test: unknown }
  | { readonly kind: 'compare'; readonly path: string; readonly sign: string; readonly other: Term }
  | { readonly kind: 'in'; readonly path: string; readonly rows: Plan; readonly negated: boolean }
  | { readonly kind: 'exists'; readonly rows: Plan; readonly negated: boolean }
  | { readonly kind: 'AND' | 'OR'; readonly parts: readonly Condition[] };

export interface Join {
  readonly direction: 'innerJoin' | 'leftJoin';
  /** Text is the path of a relation. */
  readonly table: Table;
  readonly alias: string;
  readonly on: Condition | undefined;
}

export interface Order {
  readonly term: Term;
  readonly direction: 'ASC' | 'DESC';
  readonly nulls: 'NULLS FIRST' | 'NULLS LAST' | undefined;
}

interface RowLock {
  readonly mode: 'pessimistic_write';
  readonly aliases: readonly string[] | undefined;
}

export interface Plan {
  readonly kind: 'plan';
  readonly table: Table;
  readonly alias: string;
  readonly joins: readonly Join[];
  readonly where?: Condition | undefined;
  readonly selection?: Readonly<Record<string, Term>> | undefined;
  readonly groups: readonly string[];
  readonly having: readonly Condition[];
  /** An empty list is a plain DISTINCT. */
  readonly distinct?: readonly string[];
  readonly order: readonly Order[];
  readonly limit?: number;
  readonly offset?: number;
  /** A lock of the database, or the version or update date that `getOne` expects. */
  readonly lock?: RowLock | { readonly version: number | Date } | undefined;
  /** Scopes and what to do about a locked row, which the builder takes as they are. */
  readonly settings: readonly ((builder: Select) => unknown)[];
}

/** A query keeps its plan under this, in either build. */
export const PLAN: unique symbol = Symbol.for('typeorm-scopekit.plan');

export function isPlan(value: unknown): value is Plan {
  return isRecord(value) && value.kind === 'plan';
}

/** The plan of a query, and anything else as it is. */
export function unwrapped(value: unknown): unknown {
  return isRecord(value) && PLAN in value ? value[PLAN] : value;
}

export function planOf(call: string, value: unknown): Plan {
  const plan = unwrapped(value);
  if (isPlan(plan)) return plan;
  throw invalidArgument(call, 'a typed query, or a function that returns one', value);
}

export function start(table: unknown, alias: unknown): Plan {
  const from = { table: unwrapped(table) as Table, alias: checkedName('typedQuery()', alias) };
  return { kind: 'plan', ...from, joins: [], groups: [], having: [], order: [], settings: [] };
}

/** Names go into the SQL, and PostgreSQL would cut a long one. */
export function checkedName(call: string, name: unknown): string {
  if (
    typeof name === 'string' &&
    /^[\p{L}_][\p{L}\p{N}_]*$/u.test(name) &&
    Buffer.byteLength(name) <= 63
  )
    return name;
  throw invalidArgument(call, 'names of at most 63 letters, digits and underscores', name);
}

export function wrongQuery(problem: string): ScopekitError {
  return new ScopekitError('INVALID_ARGUMENT', `A typed query ${problem}`);
}

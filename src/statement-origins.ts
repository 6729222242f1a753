import { shared } from './shared-state.js';

/** A statement as it goes to a query runner. */
export type Bound = [sql: string, values: unknown[]];

/**
 * The required scopes that a builder has lifted, by name. `all` is for the package's own statements,
 * which may have to see past every boundary.
 */
export type Lifts = readonly string[] | 'all';

/** Stands among the names of {@link Lifts} for a builder that reads a table without an entity, which no scope filters. */
export const UNMAPPED = '\0unmapped';

/** What the core must know of a data source whose statements run under row-level security. */
export interface Policing {
  /** Equal for two statements if the policies show them the same rows. */
  readonly sightOf: (lifts: Lifts) => string;
  /** Why this hand-written statement cannot run in the current context, if it cannot. */
  readonly refusalOf: (sql: string) => Error | undefined;
}

/** By the driver, which a data source shares with its stand-ins. */
const policed = shared('policedDrivers', () => new WeakMap<object, Policing>());

export const policingOf = ({ driver }: { driver: object }): Policing | undefined =>
  policed.get(driver);

export function startPolicing({ driver }: { driver: object }, policing: Policing): void {
  policed.set(driver, policing);
}

/** It is kept on the list of values, which passes through TypeORM untouched. No request can forge a symbol. */
const ORIGIN: unique symbol = Symbol.for('typeorm-scopekit.origin');

interface Carrier {
  readonly [ORIGIN]?: { readonly sql: string; readonly lifts: Lifts };
}

/** Notes that no person wrote this statement. */
export function madeWith(lifts: Lifts, statement: Bound): Bound {
  const value = { sql: statement[0], lifts };
  Object.defineProperty(statement[1], ORIGIN, { value, configurable: true });
  return statement;
}

export function ownStatement(sql: string, values: unknown[] = []): Bound {
  return madeWith('all', [sql, values]);
}

/** Nothing for hand-written SQL, also if that has a builder's text and values in it. */
export function liftsOf(sql: unknown, values: unknown): Lifts | undefined {
  const origin = (values as Carrier | null | undefined)?.[ORIGIN];
  return origin && origin.sql === sql ? origin.lifts : undefined;
}

/** The same statement in other words. */
export function reworded([sql, values]: Bound, text: string): Bound {
  const lifts = liftsOf(sql, values);
  return lifts ? madeWith(lifts, [text, [...values]]) : [text, values];
}

import type { ObjectLiteral } from 'typeorm';
import { currentFrame } from '../context.js';
import type { Builder } from '../typeorm/members.js';
import { lineageOf } from './builder-state.js';

export const PARAMETER_PREFIX = 'scopekit_';

/** TypeORM's placeholders, but not PostgreSQL's `::type`. */
const PLACEHOLDER = /(?<!:):(\.\.\.)?([\w.]+)/g;

export type Rename = (sql: string) => string;

const unchanged: Rename = (sql) => sql;

/** Collects the parameters of all the scopes of one query under names that clash with nothing. */
export class ScopeParameters {
  private count = 0;

  private constructor(
    readonly values: ObjectLiteral,
    private readonly origin?: string,
  ) {}

  /** For SQL that runs as it is. Counting is enough, and names that repeat are faster to look up. */
  static toRun(values: ObjectLiteral): ScopeParameters {
    return new ScopeParameters(values);
  }

  /**
   * For SQL that may be pasted into another builder. `getQuery()` and `getParameters()` are separate
   * calls, often on different clones, so a name is made of all that decides its value.
   */
  static toPaste(values: ObjectLiteral, builder: Builder): ScopeParameters {
    return new ScopeParameters(values, `${lineageOf(builder.expressionMap)}_${currentFrame().id}`);
  }

  /** Takes over `parameters`. `place` tells them from any others in the same query. */
  adopt(parameters: ObjectLiteral, place: string): Rename {
    const keys = Object.keys(parameters);
    if (keys.length === 0) return unchanged;
    const names = keys.map((key, index) => this.add(parameters[key], place, index));
    return (sql) =>
      sql.replace(PLACEHOLDER, (placeholder, spread: string | undefined, key: string) => {
        const name = names[keys.indexOf(key)];
        return name === undefined ? placeholder : `:${spread ?? ''}${name}`;
      });
  }

  add(value: unknown, place: string, index = 0): string {
    const name =
      this.origin === undefined
        ? `${PARAMETER_PREFIX}${this.count++}`
        : `${PARAMETER_PREFIX}${this.origin}_${place}_${index}`;
    this.values[name] = value;
    return name;
  }
}

export function isScopeParameter(name: string): boolean {
  return name.startsWith(PARAMETER_PREFIX);
}

const UNBOUND = new RegExp(`:(?:\\.\\.\\.)?${PARAMETER_PREFIX}\\d`);

/** SQLite would take a leftover placeholder for NULL and shift the other values. */
export function hasUnboundScopeParameter(sql: string): boolean {
  return sql.includes(PARAMETER_PREFIX) && UNBOUND.test(sql);
}

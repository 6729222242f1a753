import type { ObjectLiteral } from 'typeorm';
import { currentFrame } from '../../context.js';
import type { Builder } from '../../typeorm/members.js';
import { renameParameters } from '../../typeorm/placeholders.js';
import { lineageOf } from '../choose/builder-state.js';

export const PARAMETER_PREFIX = 'scopekit_';

/** A parameter that no SQL uses. It marks a builder that holds scoped SQL, also if that was pasted. */
export const SCOPED = `${PARAMETER_PREFIX}scoped`;

export type Rename = (sql: string) => string;

const unchanged: Rename = (sql) => sql;

const countedNames: string[] = [];

/** Kept, because using a newly built string as a key costs a look-up in the engine's string table. */
function countedName(count: number): string {
  return (countedNames[count] ??= `${PARAMETER_PREFIX}${count}`);
}

function originOf(builder: Builder): string {
  return `${lineageOf(builder.expressionMap)}_${currentFrame().id}`;
}

/** Collects the parameters of all the scopes of one query under names that clash with nothing. */
export class ScopeParameters {
  private count = 0;

  private constructor(
    readonly values: ObjectLiteral,
    private readonly origin?: string,
    readonly mayOutliveContext = false,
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
    values[SCOPED] = true;
    return new ScopeParameters(values, originOf(builder), true);
  }

  /** A write may be pasted too, but it gets its scopes anew whenever it is rendered. */
  static toWrite(builder: Builder): ScopeParameters {
    return new ScopeParameters(builder.expressionMap.parameters, originOf(builder));
  }

  /** Takes over `parameters`. `place` tells them from any others in the same query. */
  adopt(parameters: ObjectLiteral, place: string): Rename {
    const keys = Object.keys(parameters);
    if (keys.length === 0) return unchanged;
    const names = keys.map((key, index) => this.add(parameters[key], place, index));
    return (sql) => renameParameters(sql, keys, names);
  }

  add(value: unknown, place: string, index = 0): string {
    const name =
      this.origin === undefined
        ? countedName(this.count++)
        : `${PARAMETER_PREFIX}${this.origin}_${place}_${index}`;
    this.values[name] = value;
    return name;
  }
}

export function isScopeParameter(name: string): boolean {
  return name.startsWith(PARAMETER_PREFIX);
}

export function pick(parameters: ObjectLiteral, wanted: (name: string) => boolean): ObjectLiteral {
  return Object.fromEntries(Object.entries(parameters).filter(([name]) => wanted(name)));
}

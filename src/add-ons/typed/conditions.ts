import { invalidArgument } from '../../errors.js';
import { type Condition, planOf, type Term } from './plan.js';

/** Gives the callback of a subquery its tools. */
export type Resolve = (given: unknown) => unknown;

const SIGNS = ['=', '!=', '<', '<=', '>', '>='];

function checkedPath(call: string, path: unknown): string {
  if (typeof path === 'string') return path;
  throw invalidArgument(call, 'a path such as "u.name"', path);
}

/** The methods that a query and a bracketed group have in common. */
export abstract class ConditionMethods {
  abstract readonly condition: Condition | undefined;
  protected abstract readonly resolve: Resolve;
  protected abstract withCondition(condition: Condition): this;

  where(first: unknown, test?: unknown): this {
    return this.joined('AND', this.conditionOf('where()', first, test));
  }

  andWhere(first: unknown, test?: unknown): this {
    return this.where(first, test);
  }

  orWhere(first: unknown, test?: unknown): this {
    return this.joined('OR', this.conditionOf('orWhere()', first, test));
  }

  whereColumns(path: unknown, sign: string, given: unknown): this {
    const call = 'whereColumns()';
    if (!SIGNS.includes(sign)) throw invalidArgument(call, `one of ${SIGNS.join(' ')}`, sign);
    const other: Term = typeof given === 'string' ? given : planOf(call, this.resolve(given));
    return this.joined('AND', { kind: 'compare', path: checkedPath(call, path), sign, other });
  }

  whereIn(path: unknown, rows: unknown): this {
    return this.among('whereIn()', path, rows, false);
  }

  whereNotIn(path: unknown, rows: unknown): this {
    return this.among('whereNotIn()', path, rows, true);
  }

  whereExists(rows: unknown): this {
    return this.joined('AND', {
      kind: 'exists',
      rows: planOf('whereExists()', this.resolve(rows)),
      negated: false,
    });
  }

  whereNotExists(rows: unknown): this {
    return this.joined('AND', {
      kind: 'exists',
      rows: planOf('whereNotExists()', this.resolve(rows)),
      negated: true,
    });
  }

  private among(call: string, path: unknown, rows: unknown, negated: boolean): this {
    return this.joined('AND', {
      kind: 'in',
      path: checkedPath(call, path),
      rows: planOf(call, this.resolve(rows)),
      negated,
    });
  }

  private conditionOf(call: string, first: unknown, test: unknown): Condition {
    return typeof first === 'function'
      ? groupOf(call, first, this.resolve)
      : { kind: 'test', term: checkedPath(call, first), test };
  }

  private joined(kind: 'AND' | 'OR', added: Condition): this {
    const { condition } = this;
    if (!condition) return this.withCondition(added);
    return this.withCondition({
      kind,
      parts: [...(condition.kind === kind ? condition.parts : [condition]), added],
    });
  }
}

class Group extends ConditionMethods {
  constructor(
    protected readonly resolve: Resolve,
    readonly condition: Condition | undefined,
  ) {
    super();
  }

  protected withCondition(condition: Condition): this {
    return new Group(this.resolve, condition) as this;
  }
}

/** An empty group is refused, as it would let every row pass. */
export function groupOf(call: string, fill: unknown, resolve: Resolve): Condition {
  const group: unknown =
    typeof fill === 'function'
      ? (fill as (empty: Group) => unknown)(new Group(resolve, undefined))
      : fill;
  if (group instanceof Group && group.condition) return group.condition;
  throw invalidArgument(
    call,
    'a function that returns its conditions, as (c) => c.where(...)',
    group,
  );
}

import { types } from 'node:util';
import {
  type EntityManager,
  EntityNotFoundError,
  type EntityTarget,
  type ObjectLiteral,
} from 'typeorm';
import { currentFrame, runInFrame } from '../../context.js';
import { invalidArgument } from '../../errors.js';
import {
  type CursorPage,
  cursorPaginate,
  type CursorPaginateOptions,
} from '../../pagination/cursor/index.js';
import type { CountMode, Page, PageOptions } from '../../pagination/numbered/index.js';
import { patchSelectQueryBuilder } from '../../patch/index.js';
import { steps, takeStep } from '../../scopes/choose/index.js';
import { dataSourceOf, type Select } from '../../typeorm/members.js';
import { isRecord } from '../../values.js';
import { ConditionMethods, groupOf, type Resolve } from './conditions.js';
import { counted } from './counted.js';
import { firstEntityOf } from './one-entity.js';
import type { Source } from './path-types.js';
import {
  type Aggregation,
  checkedName,
  type Condition,
  isPlan,
  type Join,
  type Order,
  PLAN,
  type Plan,
  start,
  type Table,
  type Term,
  unwrapped,
} from './plan.js';
import * as Types from './query-types.js';
import {
  builderOfEntities,
  built,
  countOf,
  entitiesOf,
  pageOf,
  rowsOf,
  streamOf,
} from './running.js';

const AGGREGATIONS: readonly Aggregation[] = ['count', 'countDistinct', 'sum', 'avg', 'min', 'max'];

function termOf(call: string, given: unknown): Term {
  const term = unwrapped(given);
  if (
    typeof term === 'string' ||
    isPlan(term) ||
    (isRecord(term) && AGGREGATIONS.includes(term.aggregation as Aggregation))
  )
    return term as Term;
  throw invalidArgument(call, 'a path, an aggregate or a subquery', given);
}

function checkedCount(call: string, count: unknown): number {
  if (typeof count === 'number' && Number.isSafeInteger(count) && count >= 0) return count;
  throw invalidArgument(call, 'a whole number from 0', count);
}

function checkedVersion(version: unknown): number | Date {
  if ((typeof version === 'number' || types.isDate(version)) && Number.isFinite(Number(version)))
    return version;
  throw invalidArgument('setLock("optimistic")', 'a version as a number, or a Date', version);
}

/** `query-types.ts` has the types and the documentation of these methods. */
class Query extends ConditionMethods {
  readonly [PLAN]: Plan;

  constructor(
    private readonly manager: EntityManager,
    plan: Plan,
  ) {
    super();
    this[PLAN] = plan;
  }

  get condition(): Condition | undefined {
    return this[PLAN].where;
  }

  protected readonly resolve: Resolve = (given) => {
    if (typeof given !== 'function') return given;
    const aggregates = AGGREGATIONS.map(
      (aggregation) => [aggregation, (path?: string) => ({ aggregation, path })] as const,
    );
    const from = (table: unknown, alias: unknown): Query =>
      new Query(this.manager, start(table, alias));
    return (given as (tools: object) => unknown)({ ...Object.fromEntries(aggregates), from });
  };

  innerJoin(table: unknown, alias: unknown, on?: unknown): this {
    return this.join('innerJoin', table, alias, on);
  }

  leftJoin(table: unknown, alias: unknown, on?: unknown): this {
    return this.join('leftJoin', table, alias, on);
  }

  select(given: unknown): this {
    const chosen = this.resolve(given);
    if (!isRecord(chosen) || Object.keys(chosen).length === 0)
      throw invalidArgument('select()', 'an object that names columns', chosen);
    const terms = Object.entries(chosen).map(
      ([name, term]) => [checkedName('select()', name), termOf('select()', term)] as const,
    );
    return this.with({ selection: Object.fromEntries(terms) });
  }

  count(): this {
    return new Query(this.manager, counted(dataSourceOf(this.manager), this[PLAN])) as this;
  }

  distinct(): this {
    return this.with({ distinct: [] });
  }

  distinctOn(...paths: string[]): this {
    return this.with({ distinct: paths });
  }

  groupBy(...paths: string[]): this {
    return this.with({ groups: [...this[PLAN].groups, ...paths] });
  }

  having(given: unknown, test: unknown): this {
    return this.with({
      having: [
        ...this[PLAN].having,
        { kind: 'test', term: termOf('having()', this.resolve(given)), test },
      ],
    });
  }

  andHaving(given: unknown, test: unknown): this {
    return this.having(given, test);
  }

  orHaving(given: unknown, test: unknown): this {
    const { having: before } = this[PLAN];
    const added: Condition = {
      kind: 'test',
      term: termOf('orHaving()', this.resolve(given)),
      test,
    };
    if (before.length === 0) return this.with({ having: [added] });
    return this.with({ having: [{ kind: 'OR', parts: [{ kind: 'AND', parts: before }, added] }] });
  }

  orderBy(key: unknown, direction: Order['direction'] = 'ASC', nulls?: Order['nulls']): this {
    if (!['ASC', 'DESC'].includes(direction))
      throw invalidArgument('orderBy()', '"ASC" or "DESC"', direction);
    if (![undefined, 'NULLS FIRST', 'NULLS LAST'].includes(nulls))
      throw invalidArgument('orderBy()', '"NULLS FIRST" or "NULLS LAST"', nulls);
    return this.with({
      order: [
        ...this[PLAN].order,
        { term: termOf('orderBy()', this.resolve(key)), direction, nulls },
      ],
    });
  }

  limit(count: unknown): this {
    return this.with({ limit: checkedCount('limit()', count) });
  }

  offset(count: unknown): this {
    return this.with({ offset: checkedCount('offset()', count) });
  }

  setLock(mode: 'pessimistic_write' | 'optimistic', detail?: unknown): this {
    if (mode === 'optimistic') return this.with({ lock: { version: checkedVersion(detail) } });
    const of = detail ?? undefined;
    if (of !== undefined && !Array.isArray(of))
      throw invalidArgument(`setLock("${mode}")`, 'a list of aliases', of);
    const aliases = of?.map((alias) => checkedName('setLock()', alias));
    return this.with({ lock: { mode, aliases } });
  }

  setOnLocked(action: 'nowait'): this {
    return this.set((builder) => builder.setOnLocked(action));
  }

  scoped(...given: unknown[]): this {
    return this.choose(steps.scoped(given));
  }

  unscoped(...names: unknown[]): this {
    return this.choose(steps.unscoped(names));
  }

  withDeleted(): this {
    return this.choose(steps.withDeleted);
  }

  onlyDeleted(): this {
    return this.choose(steps.onlyDeleted);
  }

  scopeRelation(path: unknown, choose: unknown): this {
    return this.choose(steps.scopeRelation(path, choose));
  }

  getRawMany(): Promise<ObjectLiteral[]> {
    return rowsOf(this.manager, this[PLAN]);
  }

  async getRawOne(): Promise<ObjectLiteral | null> {
    return (await this.limit(Math.min(this[PLAN].limit ?? 1, 1)).getRawMany())[0] ?? null;
  }

  stream(): AsyncGenerator<ObjectLiteral, void, undefined> {
    const frame = currentFrame();
    return streamOf(this.manager, this[PLAN], (body) => runInFrame(frame, body));
  }

  getMany(): Promise<ObjectLiteral[]> {
    return entitiesOf(this.manager, this[PLAN]);
  }

  getOne(): Promise<ObjectLiteral | null> {
    return firstEntityOf(this.manager, this[PLAN]);
  }

  async getOneOrFail(): Promise<ObjectLiteral> {
    const entity = await this.getOne();
    if (entity) return entity;
    throw new EntityNotFoundError(this[PLAN].table as EntityTarget<ObjectLiteral>, {});
  }

  getCount(): Promise<number> {
    return countOf(this.manager, this[PLAN]);
  }

  async getManyAndCount(): Promise<[ObjectLiteral[], number]> {
    return [await this.getMany(), await this.getCount()];
  }

  paginate(options?: PageOptions<CountMode>): Promise<Page<ObjectLiteral, CountMode>> {
    return pageOf(this.manager, this[PLAN], options);
  }

  async cursorPaginate(
    options?: CursorPaginateOptions<ObjectLiteral>,
  ): Promise<CursorPage<ObjectLiteral>> {
    return cursorPaginate(builderOfEntities(this.manager, this[PLAN]), options);
  }

  getSql(): string {
    return this.toBuilder().getSql();
  }

  toBuilder(): Select {
    return built(this.manager, this[PLAN], 'run').builder;
  }

  protected withCondition(where: Condition): this {
    return this.with({ where });
  }

  private join(direction: Join['direction'], table: unknown, alias: unknown, on: unknown): this {
    const call = `${direction}()`;
    const join = { direction, table: unwrapped(table) as Table, alias: checkedName(call, alias) };
    return this.with({
      joins: [
        ...this[PLAN].joins,
        { ...join, on: on === undefined ? on : groupOf(call, on, this.resolve) },
      ],
    });
  }

  private choose(step: steps.Step): this {
    return this.set((builder) => takeStep(builder, step));
  }

  private set(setting: Plan['settings'][number]): this {
    return this.with({ settings: [...this[PLAN].settings, setting] });
  }

  private with(changes: Partial<Plan>): this {
    return new Query(this.manager, { ...this[PLAN], ...changes }) as this;
  }
}

/**
 * Starts a query on an entity, or on the rows of another query. The compiler checks its aliases,
 * paths and values, and infers its rows.
 *
 * @example
 * await typedQuery(manager, User, 'u').where('u.age', MoreThan(18)).select({ name: 'u.name' }).getRawMany();
 */
export function typedQuery<Root, Alias extends string>(
  manager: EntityManager,
  table: Types.Table<Root>,
  alias: Alias,
): Types.TypedQuery<Record<Alias, Source<Root, never>>, Root> {
  patchSelectQueryBuilder();
  return new Query(manager, start(table, alias)) as never;
}

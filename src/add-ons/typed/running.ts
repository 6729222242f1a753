import { once } from 'node:events';
import type { Readable } from 'node:stream';
import type { EntityManager, ObjectLiteral } from 'typeorm';
import { canStream } from '../../dialects/values/typed-values.js';
import { valueKindOf } from '../../dialects/values/value-kinds.js';
import {
  type CountMode,
  type Page,
  pageOfRows,
  type PageOptions,
  paginate,
} from '../../pagination/numbered/index.js';
import { dataSourceOf, type Select } from '../../typeorm/members.js';
import { runnerOf } from '../../typeorm/writes.js';
import { isPlan, type Plan, wrongQuery } from './plan.js';
import { render, type Use } from './render.js';

/** A limit that cuts nothing, and to which an offset can still be added. */
const ALL = Math.floor(Number.MAX_SAFE_INTEGER / 2);

interface Built {
  readonly builder: Select;
  /** The names in the selection that any database can sort by. */
  readonly sortable: readonly string[];
  /** Turns a row of the driver into one of the selection's types. */
  readonly read: (raw: ObjectLiteral) => ObjectLiteral;
}

export function built(manager: EntityManager, plan: Plan, use: Use): Built {
  const builder = manager.createQueryBuilder() as Select;
  const selection = [...render(builder, plan, use)];
  const read = (raw: ObjectLiteral): ObjectLiteral => {
    const row: ObjectLiteral = {};
    for (const [name, expression] of selection) row[name] = expression.read(raw[name]);
    return row;
  };
  const sortable = selection.flatMap(([name, { column }]) =>
    column && valueKindOf(column) === 'other' ? [] : name,
  );
  return { builder, sortable, read };
}

function builtForRows(manager: EntityManager, plan: Plan): Built {
  if (plan.selection) return built(manager, plan, 'run');
  throw wrongQuery('needs select() to give raw rows. For entities, use getMany().');
}

export function builderOfEntities(manager: EntityManager, plan: Plan): Select {
  if (!plan.selection) return built(manager, plan, 'page').builder;
  throw wrongQuery(
    'gives no entities, and so no cursors, after select(). Use getRawMany() or paginate().',
  );
}

export async function rowsOf(manager: EntityManager, plan: Plan): Promise<ObjectLiteral[]> {
  const { builder, read } = builtForRows(manager, plan);
  return (await builder.getRawMany<ObjectLiteral>()).map(read);
}

/** As one page, since that counts entities under any join and any order. */
export async function entitiesOf(manager: EntityManager, plan: Plan): Promise<ObjectLiteral[]> {
  const builder = builderOfEntities(manager, plan);
  return (await paginate(builder, { limit: ALL, maxLimit: ALL, count: 'none' })).items;
}

export async function pageOf(
  manager: EntityManager,
  plan: Plan,
  options: PageOptions<CountMode> = {},
): Promise<Page<ObjectLiteral, CountMode>> {
  const { builder, sortable, read } = built(manager, plan, 'page');
  if (!plan.selection) return paginate(builder, options);
  // The rows of a subquery have no key, so their values tell them apart.
  const hasKeys = ![plan, ...plan.joins].some(({ table }) => isPlan(table));
  const page = await pageOfRows<ObjectLiteral, CountMode>(
    builder,
    options,
    hasKeys ? [] : sortable,
  );
  return { ...page, items: page.items.map(read) };
}

/** Like TypeORM's `getCount`, it counts past any limit and offset, also a scope's, and locks no row. */
export async function countOf(manager: EntityManager, plan: Plan): Promise<number> {
  const lock = plan.lock && 'version' in plan.lock ? plan.lock : undefined;
  const whole = { ...plan, limit: ALL, offset: 0, lock };
  // A page knows how to count entities under any join, and rows under any grouping.
  return (await pageOf(manager, whole, { limit: 1, count: 'exact' })).meta.totalItems ?? 0;
}

/** TypeORM gives back the connection of a stream only at its end, and so never after a `break`. */
export async function* streamOf(
  manager: EntityManager,
  plan: Plan,
  inContext: <T>(body: () => T) => T,
): AsyncGenerator<ObjectLiteral, void, undefined> {
  const dataSource = dataSourceOf(manager);
  if (!canStream(dataSource)) {
    yield* await inContext(() => rowsOf(manager, plan));
    return;
  }
  const { builder, read } = inContext(() => builtForRows(manager, plan));
  const given = runnerOf(builder);
  const runner = given ?? dataSource.createQueryRunner(dataSource.defaultReplicationModeForReads());
  let stream: Readable | undefined;
  try {
    stream = await inContext(() => builder.setQueryRunner(runner).stream());
    for await (const raw of stream) yield read(raw as ObjectLiteral);
  } finally {
    if (stream && !stream.closed) await once(stream.destroy(), 'close').catch(() => undefined);
    if (!given) await runner.release();
  }
}

import type { EntityMetadata, ObjectLiteral } from 'typeorm';
import { refuseForMembers } from '../../boundaries/index.js';
import { obstacleOf } from '../../dialects/catalog/hidden-referrers.js';
import { isBefore } from '../../dialects/values/mark-times.js';
import { invalidArgument } from '../../errors.js';
import { noChoices, notSoftDeletable, writeChoices } from '../../scopes/choose/index.js';
import { liftsIn } from '../../scopes/filter/index.js';
import { outsideHandleCalls } from '../../scopes/handles/index.js';
import { filterUnder, liftedUnder } from '../../scopes/write/index.js';
import { atomically } from '../../sql/atomically.js';
import { allOf } from '../../sql/conditions.js';
import type { Key } from '../../sql/keys.js';
import { momentOf } from '../../sql/moments.js';
import { onRunner } from '../../sql/on-runner.js';
import { type Builder, tableRootOf } from '../../typeorm/members.js';
import { boundaryFilter } from '../boundary-filter.js';
import { purgeStopped } from '../errors.js';
import { reachable, timeOf } from '../graph.js';
import { RowSet, RowSets } from '../row-set.js';
import { Statements, withStatements } from '../statements.js';
import { purgeBatch } from './batch.js';
import { assertPurgeable } from './checks.js';
import { KeptRows } from './kept-rows.js';
import { type References, referencesFrom } from './referrers.js';

export interface PurgeOptions {
  /** Rows that were deleted before this moment go. Text is an ISO date or time, in UTC unless it has an offset. */
  deletedBefore: Date | string;
  /** How many rows of this entity one transaction takes, with all their children. 500 unless given. */
  batchSize?: number;
  /** Is awaited after each batch, with the totals so far. */
  onProgress?: (report: PurgeReport) => unknown;
  /** Ends the purge before its next batch, with the signal's reason. */
  signal?: AbortSignal;
  /** Gives the report, and changes nothing. */
  dryRun?: boolean;
}

export interface PurgeReport {
  /** How many rows were removed, by the name of their entity. */
  purged: Record<string, number>;
  /** How many old rows of this entity stay, because other rows refer to them or to their children. */
  skipped: number;
  /** The primary keys of the first 1,000 of those. */
  skippedIds: ObjectLiteral[];
  /** The relations by which they are referred to, such as `Invoice.member`. */
  referrers: string[];
}

const MAX_BATCH_SIZE = 5000;
const MAX_SKIPPED_IDS = 1000;

/** Removes the old deleted rows that `builder` could restore. */
export async function purge(
  builder: Builder,
  entity: EntityMetadata,
  options?: PurgeOptions,
): Promise<PurgeReport> {
  if (!entity.deleteDateColumn) throw notSoftDeletable(entity, 'purge()');
  const {
    deletedBefore,
    batchSize = 500,
    onProgress,
    signal,
    dryRun = false,
    ...others
  } = options ?? {};
  const [unknown] = Object.keys(others);
  if (unknown)
    throw invalidArgument(
      'purge()',
      'deletedBefore, batchSize, onProgress, signal and dryRun',
      unknown,
    );
  const cutoff = momentOf('purge()', 'deletedBefore', deletedBefore);
  if (!Number.isInteger(batchSize) || batchSize < 1 || batchSize > MAX_BATCH_SIZE) {
    throw invalidArgument('purge()', `a "batchSize" from 1 to ${MAX_BATCH_SIZE}`, batchSize);
  }
  if (typeof dryRun !== 'boolean')
    throw invalidArgument('purge()', 'true or false as "dryRun"', dryRun);
  signal?.throwIfAborted();
  refuseForMembers(entity, writeChoices(builder, entity), 'delete or restore');

  const lifted = liftedUnder(builder, entity, writeChoices(builder, entity));
  const task = { feature: 'purge()', lifted, onlyReads: dryRun };
  const references = await onRunner(builder, async (runner) => {
    const sql = new Statements(runner, task);
    const found = await referencesFrom(sql, tableRootOf(entity));
    for (const [table, keys] of found.tables) await assertPurgeable(sql, table, keys);
    return found;
  });
  const report: PurgeReport = { purged: {}, skipped: 0, skippedIds: [], referrers: [] };
  const root = tableRootOf(entity);
  const keptBefore = reachable(references.belonging, [root]).has(root)
    ? new KeptRows(root)
    : undefined;
  const job = { builder, entity, cutoff, batchSize, references, report, keptBefore };
  const inBatches = async (next: (after: Key | undefined) => Promise<Key[]>): Promise<void> => {
    let last: Key | undefined;
    do {
      signal?.throwIfAborted();
      const keys = await next(last).catch((error: unknown) => {
        const obstacle = obstacleOf(error);
        throw obstacle ? purgeStopped(entity, obstacle, error as Error) : error;
      });
      if (keys.length > 0) await onProgress?.(structuredClone(report));
      last = keys[batchSize - 1];
    } while (last);
  };
  const inTransaction = <T>(body: (sql: Statements, gone: RowSets) => Promise<T>): Promise<T> =>
    outsideHandleCalls(() =>
      onRunner(builder, (runner) =>
        atomically(runner, () =>
          withStatements(runner, task, (sql) => body(sql, new RowSets(sql))),
        ),
      ),
    );

  if (dryRun) {
    // What the batches would remove is listed in temporary tables, so they all share one transaction.
    await inTransaction((sql, gone) => inBatches((after) => purgeNext(sql, gone, job, after)));
  } else {
    // The connection goes back to the pool between batches, where `onProgress` may need it.
    await inBatches((after) => inTransaction((sql, gone) => purgeNext(sql, gone, job, after)));
  }
  return report;
}

interface Job {
  readonly builder: Builder;
  readonly entity: EntityMetadata;
  readonly cutoff: Date;
  readonly batchSize: number;
  readonly references: References;
  readonly report: PurgeReport;
  readonly keptBefore: KeptRows | undefined;
}

/** Purges the batch after a key, and returns the keys that it looked at. */
async function purgeNext(
  sql: Statements,
  gone: RowSets,
  job: Job,
  after: Key | undefined,
): Promise<Key[]> {
  const { builder, entity, cutoff, references, report, keptBefore } = job;
  const { runner, task } = sql;
  const table = tableRootOf(entity);
  const choices = writeChoices(builder, entity) ?? noChoices(entity);

  await sql.tenants.learn(runner, references.mapped, true);
  const isOverdue = (other: EntityMetadata): string => {
    const time = timeOf(other);
    const moment = { sql: sql.column(other.tableName, time.column.databaseName), limit: cutoff };
    return allOf([sql.isDue(other, 'restore'), isBefore(sql.dialect, time, moment, sql.bind)]);
  };
  const boundaries = new Map<EntityMetadata, string>();
  const isOld = (other: EntityMetadata): string => {
    if (!boundaries.has(other)) boundaries.set(other, boundaryFilter(sql, other, task.lifted));
    return allOf([isOverdue(other), boundaries.get(other)]);
  };
  const filter = filterUnder(
    sql.host,
    entity,
    table.tableName,
    { ...choices, lifts: 'ordinary' },
    { seesDeleted: true },
  );
  const isRoot = (scopes: string): string =>
    allOf([isOverdue(table), scopes, sql.isOfClass(entity, table.tableName)]);

  const roots = new RowSet(sql, table);
  const columns = roots.keyColumns();
  const where = allOf([
    isRoot(filter),
    after && sql.follows(columns, after),
    gone.of(table).lacks(),
  ]);
  const keys = await roots.read(
    `FROM ${sql.table(table)} WHERE ${where} ORDER BY ${columns.join(', ')} LIMIT ${job.batchSize}`,
    liftsIn(sql.host.expressionMap.parameters),
  );
  if (keys.length === 0) return keys;
  await roots.add(() => allOf([sql.condition({ columns, keys }), isRoot(sql.current(filter))]), {
    lock: 'update',
  });

  const { purged, skipped, referrers } = await purgeBatch(
    { sql, references, isOld, gone, keptBefore },
    roots,
  );
  for (const [{ name }, count] of purged) report.purged[name] = (report.purged[name] ?? 0) + count;
  report.skipped += await skipped.count();
  for await (const listed of skipped.batches()) {
    const room = MAX_SKIPPED_IDS - report.skippedIds.length;
    report.skippedIds.push(...listed.slice(0, room).map((key) => skipped.idOf(key)));
    if (listed.length >= room) break;
  }
  report.referrers = [...new Set([...report.referrers, ...referrers])];
  await sql.tidy([...gone.values()].map(({ temporary }) => temporary));
  return keys;
}

import type { EntityMetadata, ObjectLiteral, QueryRunner } from 'typeorm';
import { refuseForMembers } from '../../boundaries/index.js';
import { obstacleOf } from '../../dialects/catalog/hidden-referrers.js';
import { instant, liesBefore } from '../../dialects/values/dates.js';
import { Digits } from '../../dialects/values/key-literals.js';
import { valueKindOf } from '../../dialects/values/value-kinds.js';
import { invalidArgument } from '../../errors.js';
import { noChoices, notSoftDeletable, writeChoices } from '../../scopes/choose/index.js';
import { liftsIn } from '../../scopes/filter/index.js';
import { outsideHandleCalls } from '../../scopes/handles/index.js';
import { filterUnder, liftedUnder } from '../../scopes/write/index.js';
import { atomically } from '../../sql/atomically.js';
import { allOf, anyOf } from '../../sql/conditions.js';
import type { Key } from '../../sql/keys.js';
import { momentOf } from '../../sql/moments.js';
import { onRunner } from '../../sql/on-runner.js';
import { type Builder, type Column, dataSourceOf, tableRootOf } from '../../typeorm/members.js';
import { boundaryFilter } from '../boundary-filter.js';
import { purgeStopped } from '../errors.js';
import { markColumnOf } from '../graph.js';
import { RowSet } from '../row-set.js';
import { Statements, type Task, withStatements } from '../statements.js';
import { purgeBatch } from './batch.js';
import { assertPurgeable } from './checks.js';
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
  const { deletedBefore, batchSize = 500, onProgress, signal, ...others } = options ?? {};
  const [unknown] = Object.keys(others);
  if (unknown)
    throw invalidArgument('purge()', 'deletedBefore, batchSize, onProgress and signal', unknown);
  const cutoff = momentOf('purge()', 'deletedBefore', deletedBefore);
  if (!Number.isInteger(batchSize) || batchSize < 1 || batchSize > MAX_BATCH_SIZE) {
    throw invalidArgument('purge()', `a "batchSize" from 1 to ${MAX_BATCH_SIZE}`, batchSize);
  }
  signal?.throwIfAborted();
  refuseForMembers(entity, writeChoices(builder, entity), 'delete or restore');

  const lifted = liftedUnder(builder, entity, writeChoices(builder, entity));
  const task = { feature: 'purge()', lifted };
  const references = await onRunner(builder, async (runner) => {
    const sql = new Statements(runner, task);
    const found = await referencesFrom(sql, tableRootOf(entity));
    for (const [table, keys] of found.tables) await assertPurgeable(sql, table, keys);
    return found;
  });
  const report: PurgeReport = { purged: {}, skipped: 0, skippedIds: [], referrers: [] };
  const job = { builder, task, entity, cutoff, batchSize, references, report };
  let last: Key | undefined;
  do {
    signal?.throwIfAborted();
    // The connection goes back to the pool between batches, where `onProgress` may need it.
    const after = last;
    const keys = await outsideHandleCalls(() =>
      onRunner(builder, (runner) => atomically(runner, () => purgeNext(runner, job, after))),
    ).catch((error: unknown) => {
      const obstacle = obstacleOf(error);
      throw obstacle ? purgeStopped(entity, obstacle, error as Error) : error;
    });
    if (keys.length > 0) await onProgress?.(structuredClone(report));
    last = keys[batchSize - 1];
  } while (last);
  return report;
}

interface Job {
  readonly builder: Builder;
  readonly task: Task;
  readonly entity: EntityMetadata;
  readonly cutoff: Date;
  readonly batchSize: number;
  readonly references: References;
  readonly report: PurgeReport;
}

/** Purges the batch after a key, and returns the keys that it looked at. */
function purgeNext(runner: QueryRunner, job: Job, after: Key | undefined): Promise<Key[]> {
  const { builder, task, entity, cutoff, references, report } = job;
  const table = tableRootOf(entity);
  const choices = writeChoices(builder, entity) ?? noChoices(entity);

  return withStatements(runner, task, async (sql) => {
    await sql.tenants.learn(runner, references.mapped, true);
    const isBefore = (other: EntityMetadata): string =>
      liesBefore(
        sql.dialect,
        sql.column(other.tableName, markColumnOf(other).databaseName),
        instant(sql.dialect, cutoff, sql.bind),
      );
    const boundaries = new Map<EntityMetadata, string>();
    const isOld = (other: EntityMetadata): string => {
      if (!boundaries.has(other)) boundaries.set(other, boundaryFilter(sql, other, task.lifted));
      return allOf([isBefore(other), boundaries.get(other)]);
    };
    const filter = filterUnder(
      sql.host,
      entity,
      table.tableName,
      { ...choices, lifts: 'ordinary' },
      { seesDeleted: true },
    );
    const isRoot = (scopes: string): string =>
      allOf([isBefore(table), scopes, sql.isOfClass(entity, table.tableName)]);

    const roots = new RowSet(sql, table);
    const columns = roots.keyColumns();
    const where = allOf([isRoot(filter), after && follows(sql, columns, after)]);
    const keys = await roots.read(
      `FROM ${sql.table(table)} WHERE ${where} ORDER BY ${columns.join(', ')} LIMIT ${job.batchSize}`,
      liftsIn(sql.host.expressionMap.parameters),
    );
    if (keys.length === 0) return keys;
    await roots.add(() => allOf([sql.condition({ columns, keys }), isRoot(sql.current(filter))]), {
      lock: 'update',
    });

    const { purged, skipped, referrers } = await purgeBatch({ sql, references, isOld }, roots);
    for (const [{ name }, count] of purged)
      report.purged[name] = (report.purged[name] ?? 0) + count;
    const listed = await skipped.firstKeys(MAX_SKIPPED_IDS - report.skippedIds.length);
    report.skipped += skipped.size;
    report.skippedIds.push(...listed.map((key) => idOf(entity, sql.tenants.keyOf(table), key)));
    report.referrers = [...new Set([...report.referrers, ...referrers])];
    return keys;
  });
}

function follows(sql: Statements, columns: readonly string[], key: Key): string {
  const compare = (index: number, operator: string): string =>
    `${columns[index] ?? ''} ${operator} ${sql.bind(key[index])}`;
  const cases = columns.map((_, last) =>
    columns
      .slice(0, last + 1)
      .map((__, index) => compare(index, index < last ? '=' : '>'))
      .join(' AND '),
  );
  // The first test gives the index a place to start.
  return allOf([compare(0, '>='), anyOf(cases)]);
}

function idOf(entity: EntityMetadata, columns: readonly Column[], key: Key): ObjectLiteral {
  const { driver } = dataSourceOf(entity);
  const id = {};
  columns.forEach((column, index) => {
    const read = key[index] instanceof Digits ? key[index].toString() : key[index];
    const value = valueKindOf(column) === 'float' ? Number(read) : read;
    column.setEntityValue(id, driver.prepareHydratedValue(value, column));
  });
  return id;
}

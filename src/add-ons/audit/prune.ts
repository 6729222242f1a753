import type { EntityManager } from 'typeorm';
import { invalidArgument, ScopekitError } from '../../errors.js';
import { momentOf } from '../../sql/moments.js';
import { ownStatement } from '../../statement-origins.js';
import { dataSourceOf } from '../../typeorm/members.js';
import { violation } from '../../violations.js';
import { NOW, storageOf } from './storage.js';
import { requirePostgres } from './tables.js';
import { isTenantLifted } from './visibility.js';

interface PruneOptions {
  /** Changes from before this moment go. Text is an ISO date or time, in UTC unless it has an offset. */
  before: Date | string;
  /** How many changes one statement looks at. 5,000 unless given. */
  batchSize?: number;
  /** Is awaited after each batch, with the number removed so far. */
  onProgress?: (removed: number) => unknown;
  /** Ends the work before its next batch, with the signal's reason. */
  signal?: AbortSignal;
}

const MAX_BATCH_SIZE = 100_000;

/**
 * Removes the old changes of all tables and all tenants, a batch at a time. Returns their number.
 *
 * @example
 * await withoutScopes(['tenant'], () => pruneChanges(manager, { before: aYearAgo }));
 */
export async function pruneChanges(manager: EntityManager, options: PruneOptions): Promise<number> {
  const dataSource = dataSourceOf(manager);
  requirePostgres(dataSource);
  const {
    before,
    batchSize = 5000,
    onProgress,
    signal,
    ...others
  } = (options as Partial<PruneOptions> | undefined) ?? {};
  const [unknown] = Object.keys(others);
  if (unknown)
    throw invalidArgument('pruneChanges()', 'before, batchSize, onProgress and signal', unknown);
  const moment = momentOf('pruneChanges()', 'before', before);
  if (!Number.isInteger(batchSize) || batchSize < 1 || batchSize > MAX_BATCH_SIZE) {
    throw invalidArgument('pruneChanges()', `a "batchSize" from 1 to ${MAX_BATCH_SIZE}`, batchSize);
  }
  signal?.throwIfAborted();

  const { changes, periods } = storageOf(dataSource);
  // JSON has ISO dates. In another DateStyle, the name of the zone may be read back as that of another.
  const [{ bounded, cutoff }] = await manager.query<[{ bounded: boolean; cutoff: string }]>(
    `SELECT EXISTS (SELECT FROM ${periods} WHERE guarded OR tenant_key IS NOT NULL) AS bounded, to_json(LEAST($1::timestamptz, ${NOW})) #>> '{}' AS cutoff`,
    [moment.toISOString()],
  );
  if (bounded && !isTenantLifted()) {
    const message =
      "pruneChanges() removes every tenant's changes. Call it inside withoutScopes(['tenant'], body).";
    throw violation(new ScopekitError('OUT_OF_SCOPE', message, { status: 403 }));
  }
  // First, so that stateAt never answers from half a history. A period that ends up inside out covers nothing.
  await manager.query(
    ...ownStatement(`UPDATE ${periods} SET since = $1 WHERE since < $1`, [cutoff]),
  );

  // Ids rise with time, so the walk needs no index of its own, and ends at the first batch without an old change.
  let removed = 0;
  for (let last = '0'; ; signal?.throwIfAborted()) {
    const [batch] = await manager.query<[{ last: string; count: number }]>(
      ...ownStatement(
        `WITH batch AS (SELECT MAX(id) AS last FROM (SELECT id FROM ${changes} WHERE id > $1 ORDER BY id LIMIT $2) ids),
       gone AS (DELETE FROM ${changes} WHERE id > $1 AND id <= (TABLE batch) AND changed_at < $3 RETURNING 1)
       SELECT last::text, (SELECT COUNT(*)::int FROM gone) AS count FROM batch`,
        [last, batchSize, cutoff],
      ),
    );
    if (batch.count === 0) return removed;
    removed += batch.count;
    ({ last } = batch);
    await onProgress?.(removed);
  }
}

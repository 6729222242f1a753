import type { QueryRunner, ReplicationMode } from 'typeorm';
import { type Builder, dataSourceOf } from '../typeorm/members.js';
import type { PersistExecutor } from '../typeorm/subjects.js';
import { runnerOf } from '../typeorm/writes.js';

/** Runs `body` on the builder's connection or, if it has none, on one to the primary, or to a replica if `mode` says so. */
export async function onRunner<T>(
  builder: Builder | PersistExecutor,
  body: (runner: QueryRunner) => Promise<T>,
  mode: ReplicationMode = 'master',
): Promise<T> {
  const given = runnerOf(builder);
  const runner = given ?? dataSourceOf(builder).createQueryRunner(mode);
  try {
    return await body(runner);
  } finally {
    if (!given) await runner.release();
  }
}

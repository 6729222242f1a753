import type { DataSource, QueryRunner } from 'typeorm';
import { missingSetup } from '../../errors.js';
import { shared } from '../../shared-state.js';
import { atomically } from '../../sql/atomically.js';
import {
  ambientDataSource,
  ambientRunner,
  prepareForAmbientUse,
  withAmbientRunner,
} from '../../typeorm/runners/ambient-runner.js';

/** What `useSeeding` chose, and how many rows the factories have saved, for reports of progress. */
export const session = shared(
  'seedingSession',
  (): { dataSource?: DataSource | undefined; saved: number } => ({ saved: 0 }),
);

export function currentDataSource(): DataSource {
  const dataSource = ambientDataSource() ?? session.dataSource;
  if (dataSource) return dataSource;
  throw missingSetup('Seeding has no data source. Call useSeeding({ dataSource }) first.');
}

/** All or nothing, with all that `body` does through the data source. Inside another, it takes a savepoint. */
export async function inOneTransaction<T>(
  dataSource: DataSource,
  body: (runner: QueryRunner) => Promise<T>,
): Promise<T> {
  // Under typeorm-transactional, the data source's manager is that of the open transaction.
  const given = ambientRunner(dataSource) ?? dataSource.manager.queryRunner;
  const runner = given ?? dataSource.createQueryRunner('master');
  prepareForAmbientUse(dataSource, runner);
  try {
    return await atomically(runner, async () => {
      const result = await withAmbientRunner(dataSource, runner, () => body(runner));
      // After an error that the body caught, PostgreSQL would answer COMMIT with a silent rollback. This fails instead.
      if (!given) await runner.query('SELECT 1');
      return result;
    });
  } finally {
    if (!given) await runner.release();
  }
}

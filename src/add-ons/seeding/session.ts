import { type DataSource, InstanceChecker, type QueryRunner } from 'typeorm';
import { invalidArgument, missingSetup } from '../../errors.js';
import { shared } from '../../shared-state.js';
import { atomically } from '../../sql/atomically.js';
import { defaultConnection } from '../../typeorm/default-connection.js';
import {
  ambientDataSource,
  ambientRunner,
  prepareForAmbientUse,
  withAmbientRunner,
} from '../../typeorm/runners/ambient-runner.js';

interface Session {
  /** What `useSeeding` chose. */
  dataSource?: DataSource | undefined;
  /** The last one that a call used or named, none if that failed, and in which working directory. It outlasts `tearDownDatabase`. */
  last?: { readonly folder: string; readonly dataSource: DataSource | undefined };
  /** Those found in a file, each with its opening once that has begun. The app has no hold of them to close them. */
  readonly found: Map<DataSource, Promise<DataSource> | undefined>;
  /** How many rows the factories have saved, for reports of progress. */
  saved: number;
}

export const session = shared('seedingSession', (): Session => ({ found: new Map(), saved: 0 }));

export function noteUse(dataSource: DataSource | undefined): void {
  session.last = { folder: process.cwd(), dataSource };
}

export function knownDataSource(): DataSource | undefined {
  return ambientDataSource() ?? session.dataSource ?? defaultConnection();
}

export async function opened(dataSource: DataSource): Promise<DataSource> {
  if (!InstanceChecker.isDataSource(dataSource))
    throw invalidArgument('Seeding', 'a DataSource', dataSource);
  noteUse(dataSource);
  const { found } = session;
  if (!found.has(dataSource))
    return dataSource.isInitialized ? dataSource : dataSource.initialize();
  // Calls side by side share one opening, which goes on to synchronize after `isInitialized` is set.
  if (!dataSource.isInitialized && !found.get(dataSource)) {
    found.set(
      dataSource,
      dataSource.initialize().finally(() => found.set(dataSource, undefined)),
    );
  }
  return found.get(dataSource) ?? dataSource;
}

/** One that was found in a file is opened only now, as factories that only make need no database. */
export async function currentDataSource(): Promise<DataSource> {
  const dataSource = knownDataSource();
  if (dataSource) return session.found.has(dataSource) ? opened(dataSource) : dataSource;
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

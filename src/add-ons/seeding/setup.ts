import type { Faker } from '@faker-js/faker';
import { type DataSource, InstanceChecker } from 'typeorm';
import { invalidArgument } from '../../errors.js';
import { buildSchema } from '../database/internal.js';
import { seedRandom, useFaker } from './faker.js';
import { loadFactories } from './files.js';
import { currentDataSource, session } from './session.js';

interface SetupOptions {
  /** Is initialized if it is not yet. Without one, factories can only make. */
  dataSource?: DataSource;
  /** Globs of files that call `define`. */
  factories?: readonly string[];
  /** Makes faker give the same data in each run. */
  randomSeed?: number;
  /** In place of the default one, as for another locale. */
  faker?: Faker;
}

export async function opened(dataSource: DataSource): Promise<DataSource> {
  if (!InstanceChecker.isDataSource(dataSource))
    throw invalidArgument('Seeding', 'a DataSource', dataSource);
  return dataSource.isInitialized ? dataSource : dataSource.initialize();
}

/**
 * Chooses the data source that factories save to, and loads the factories.
 *
 * @example
 * beforeAll(() => useSeeding({ dataSource, randomSeed: 1 }));
 */
export async function useSeeding({
  dataSource,
  factories,
  randomSeed,
  faker,
}: SetupOptions = {}): Promise<void> {
  useFaker(faker);
  if (dataSource) session.dataSource = await opened(dataSource);
  await loadFactories(session.dataSource, factories);
  seedRandom(randomSeed);
}

/**
 * Drops every table, and builds the schema anew: by the migrations if there are any, and else from the entities.
 *
 * @example
 * beforeEach(() => useRefreshDatabase({ dataSource }));
 */
export async function useRefreshDatabase({
  dataSource,
}: Pick<SetupOptions, 'dataSource'> = {}): Promise<DataSource> {
  const source = await opened(dataSource ?? currentDataSource());
  session.dataSource = source;
  await buildSchema(source, () => source.dropDatabase());
  return source;
}

/** Closes the data source of `useSeeding`. Its rows stay. */
export async function tearDownDatabase(): Promise<void> {
  const { dataSource } = session;
  session.dataSource = undefined;
  if (dataSource?.isInitialized) await dataSource.destroy();
}

import type { DataSource, DataSourceOptions } from 'typeorm';
import { missingSetup } from '../errors.js';

/** Laid over a data source's options, so that opening it changes nothing. */
export const UNTOUCHED = {
  synchronize: false,
  dropSchema: false,
  migrationsRun: false,
} as const satisfies Partial<DataSourceOptions>;

/** Runs the migrations or, if there are none, synchronizes. Returns which. */
export async function buildSchema(
  dataSource: DataSource,
  clear: () => Promise<void> = () => Promise.resolve(),
  { synchronize }: Pick<DataSourceOptions, 'synchronize'> = dataSource.options,
): Promise<'migrated' | 'synchronized'> {
  const hasMigrations = dataSource.migrations.length > 0;
  // A mistyped glob must not hand a migrated database to `synchronize`, which drops columns.
  if (
    !hasMigrations &&
    !synchronize &&
    Object.keys(dataSource.options.migrations ?? []).length > 0
  ) {
    throw missingSetup(
      '"migrations" matches no migration. Correct it, or set "synchronize" to build the tables from the entities.',
    );
  }
  await clear();
  await (hasMigrations ? dataSource.runMigrations() : dataSource.synchronize());
  return hasMigrations ? 'migrated' : 'synchronized';
}

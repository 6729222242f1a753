import type { DataSource, DataSourceOptions } from 'typeorm';
import { missingSetup } from '../../errors.js';

/** `synchronize` drops each column that the entities lack. */
export async function assertChangesNoTable(dataSource: DataSource, remedy: string): Promise<void> {
  const paths = dataSource.entityMetadatas
    .filter((entity) => entity.synchronize)
    .map(({ tablePath }) => tablePath);
  const runner = dataSource.createQueryRunner('master');
  const tables = await runner.getTables(paths).finally(() => runner.release());
  if (
    tables.length === 0 ||
    (await dataSource.driver.createSchemaBuilder().log()).upQueries.length === 0
  )
    return;
  throw missingSetup(
    `The tables differ from the entities, and synchronizing may lose data. ${remedy}`,
  );
}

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
  if (!hasMigrations && !synchronize)
    await assertChangesNoTable(
      dataSource,
      'Write a migration, drop the database, or set "synchronize" to allow it.',
    );
  await (hasMigrations ? dataSource.runMigrations() : dataSource.synchronize());
  return hasMigrations ? 'migrated' : 'synchronized';
}

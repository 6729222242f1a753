import type { DataSource, EntityMetadata } from 'typeorm';
import { requireDialect } from '../dialects/dialect.js';
import { hasPartialIndexes, violates } from '../dialects/unique-indexes.js';
import { perEntity } from '../scopes/registry.js';
import { dataSourceOf, tableRootOf } from '../typeorm/members.js';
import { generatedColumn, uniqueIndex, withSchemaParts } from '../typeorm/schema.js';
import { declaredInTable, type LiveUnique } from './declarations.js';
import { restoreConflict } from './errors.js';
import { markColumnOf } from './graph.js';

/** Users' databases hold this name and those of the indexes, so neither may change. */
const LIVE_COLUMN = 'scopekit_live';

const liveUniquesOf = perEntity((table): (LiveUnique & { name: string })[] => {
  if (tableRootOf(table) !== table) return [];
  const namesOf = ({ columns }: LiveUnique): string[] =>
    columns.map((column) => column.databaseName);
  const { namingStrategy } = dataSourceOf(table);
  return declaredInTable(
    table,
    ({ uniques }) => uniques,
    (unique) => namesOf(unique).join(),
  ).map((unique) => ({
    ...unique,
    name:
      unique.name ?? namingStrategy.indexName(table.tableName, [...namesOf(unique), LIVE_COLUMN]),
  }));
});

export function hasLiveUniques(entity: EntityMetadata): boolean {
  return liveUniquesOf(tableRootOf(entity)).length > 0;
}

/** The entities as the schema builder is to see them. No other code sees the extra column. */
export function entitiesForSchema(dataSource: DataSource): EntityMetadata[] {
  return dataSource.entityMetadatas.map((table) => {
    const uniques = liveUniquesOf(table);
    if (uniques.length === 0) return table;

    const isLive = `${dataSource.driver.escape(markColumnOf(table).databaseName)} IS NULL`;
    if (hasPartialIndexes(requireDialect(dataSource, `@UniqueAmongLive on ${table.name}`))) {
      const indexes = uniques.map(({ name, columns }) => uniqueIndex(table, name, columns, isLive));
      return withSchemaParts(table, [], indexes);
    }
    const live = generatedColumn(table, LIVE_COLUMN, 'tinyint', `IF(${isLive}, 1, NULL)`);
    const indexes = uniques.map(({ name, columns }) =>
      uniqueIndex(table, name, [...columns, live]),
    );
    return withSchemaParts(table, [live], indexes);
  });
}

/** Turns the failure of such an index, in any table, into the error that names its columns. */
export async function namingConflicts<T>(
  anyEntity: EntityMetadata,
  restore: () => Promise<T>,
): Promise<T> {
  try {
    return await restore();
  } catch (error) {
    for (const table of dataSourceOf(anyEntity).entityMetadatas) {
      for (const { name, columns, properties } of liveUniquesOf(table)) {
        const index = { name, table: table.tableName, columns: columns.map((c) => c.databaseName) };
        if (violates(error, index)) throw restoreConflict(table, properties, error);
      }
    }
    throw error;
  }
}

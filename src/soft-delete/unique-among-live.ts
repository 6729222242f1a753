import type { DataSource, EntityMetadata } from 'typeorm';
import { duplicateIn, hasPartialIndexes } from '../dialects/catalog/unique-indexes.js';
import { requireDialect } from '../dialects/dialect.js';
import { declaredInTable, type LiveUnique, markerOf } from '../scopes/declare/index.js';
import { dataSourceOf, escapedTable, tableRootOf } from '../typeorm/members.js';
import { perEntity } from '../typeorm/metadata/registry.js';
import { generatedColumn, uniqueIndex, withSchemaParts } from '../typeorm/metadata/schema.js';
import { isDue, markAssignments } from './assignments.js';
import { restoreConflict } from './errors.js';
import { namesOf } from './held-keys.js';

/** Users' databases hold this name and those of the indexes, so neither may change. */
const LIVE_COLUMN = 'scopekit_live';

const liveUniquesOf = perEntity((table): (LiveUnique & { name: string })[] => {
  if (tableRootOf(table) !== table) return [];
  const { namingStrategy } = dataSourceOf(table);
  const marker = markerOf(table);
  // TypeORM compares no conditions, so only another name makes it replace the index of another marker.
  const condition = marker?.isDeclared ? [marker.isLive(marker.column.databaseName)] : [];
  return declaredInTable(
    table,
    ({ uniques }) => uniques,
    ({ columns }) => namesOf(columns).join(),
  ).map((unique) => ({
    ...unique,
    name:
      unique.name ??
      namingStrategy.indexName(table.tableName, [
        ...namesOf(unique.columns),
        LIVE_COLUMN,
        ...condition,
      ]),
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

    const isLive = isDue(table, 'soft-delete', ({ databaseName }) =>
      dataSource.driver.escape(databaseName),
    );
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

/**
 * Turns the failure of such an index, in any table, into the error that names its columns. It goes by
 * the statement that failed, as the server may know the index by another name.
 */
export async function namingConflicts<T>(
  anyEntity: EntityMetadata,
  restore: () => Promise<T>,
): Promise<T> {
  try {
    return await restore();
  } catch (error) {
    const duplicate = duplicateIn(error);
    if (!duplicate) throw error;
    const dataSource = dataSourceOf(anyEntity);
    const builder = dataSource.createQueryBuilder();
    const table = dataSource.entityMetadatas.find(
      (candidate) =>
        liveUniquesOf(candidate).length > 0 &&
        duplicate.statement.includes(`UPDATE ${escapedTable(builder, candidate)} `) &&
        duplicate.statement.includes(markAssignments(candidate, 'restore')),
    );
    if (!table || duplicate.isOutside(table.tableName)) throw error;

    const uniques = liveUniquesOf(table);
    const known = uniques.find(({ name, columns }) => duplicate.isOn(name, namesOf(columns)));
    const listOf = ({ properties }: LiveUnique): string => properties.join(' and ');
    const shared = known
      ? listOf(known)
      : `${uniques.map(listOf).join(', or ')}, or another unique key`;
    throw restoreConflict(table, shared, error);
  }
}

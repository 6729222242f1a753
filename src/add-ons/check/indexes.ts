import type { EntityMetadata, QueryRunner } from 'typeorm';
import { type StoredIndex, storedIndexes } from '../../dialects/catalog/stored-indexes.js';
import { hasPartialIndexes } from '../../dialects/catalog/unique-indexes.js';
import type { Dialect } from '../../dialects/dialect.js';
import { softDeletionOf } from '../../scopes/declare/index.js';
import { type Column, dataSourceOf, escapedTable } from '../../typeorm/members.js';
import { familyOf } from '../../typeorm/metadata/inheritance.js';

/** The indexes of a table, by the class that stands for all its rows. */
export type Indexes = ReadonlyMap<EntityMetadata, readonly StoredIndex[]>;

function indexOn(
  name: string,
  columns: readonly Column[],
  isUnique: boolean,
  sql = '',
): StoredIndex {
  const names = columns.map(({ databaseName }) => databaseName);
  return { name, columns: names, isUnique, isPartial: sql !== '', sql };
}

/** On MySQL, TypeORM leaves out the `where` of an index without a word. */
function declaredIndexes(table: EntityMetadata, dialect: Dialect): StoredIndex[] {
  return familyOf(table).flatMap((entity) => [
    indexOn('', entity.primaryColumns, true),
    ...entity.indices.map(({ name, columns, isUnique, where }) =>
      indexOn(name, columns, isUnique, hasPartialIndexes(dialect) ? where : ''),
    ),
    ...entity.uniques.map(({ name, columns }) => indexOn(name, columns, true)),
    ...softDeletionOf(entity).uniques.map(({ name = '', columns }) =>
      indexOn(name, columns, true, entity.deleteDateColumn?.databaseName),
    ),
  ]);
}

/** Those that the database has, and those that the entities declare, which a migration may yet create. */
export async function indexesOf(
  runner: QueryRunner,
  dialect: Dialect,
  tables: readonly EntityMetadata[],
): Promise<Indexes> {
  const host = dataSourceOf(runner).createQueryBuilder();
  const indexes = new Map<EntityMetadata, StoredIndex[]>();
  for (const entity of tables) {
    const stored = await storedIndexes(runner, dialect, {
      entity,
      escapedTable: escapedTable(host, entity),
    });
    const all = [...declaredIndexes(entity, dialect), ...stored].filter(
      ({ columns }) => columns.length > 0,
    );
    indexes.set(entity, all);
  }
  return indexes;
}

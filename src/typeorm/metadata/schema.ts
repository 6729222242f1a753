import type { ColumnType, EntityMetadata } from 'typeorm';
import { ColumnMetadata } from 'typeorm/metadata/ColumnMetadata.js';
import { IndexMetadata } from 'typeorm/metadata/IndexMetadata.js';
import { type Column, dataSourceOf } from '../members.js';

export function generatedColumn(
  entity: EntityMetadata,
  name: string,
  type: ColumnType,
  asExpression: string,
): Column {
  const dataSource = dataSourceOf(entity);
  const options = { name, type, asExpression, generatedType: 'VIRTUAL', nullable: true } as const;
  const args = { target: entity.target, propertyName: name, mode: 'regular', options } as const;
  // TypeORM 0.3 wants the data source here, as `connection`.
  const given = { connection: dataSource, entityMetadata: entity, args };
  return new ColumnMetadata(given).build(dataSource);
}

export function uniqueIndex(
  entity: EntityMetadata,
  name: string,
  columns: readonly Column[],
  where?: string,
): IndexMetadata {
  const args = { target: entity.target, name, unique: true, where };
  const index = new IndexMetadata({ entityMetadata: entity, columns: [...columns], args });
  return index.build(dataSourceOf(entity).namingStrategy);
}

/** The entity with further columns and indexes. The entity itself stays as it is. */
export function withSchemaParts(
  entity: EntityMetadata,
  columns: readonly Column[],
  indexes: readonly IndexMetadata[],
): EntityMetadata {
  return Object.assign(Object.create(entity) as EntityMetadata, {
    columns: [...entity.columns, ...columns],
    indices: [...entity.indices, ...indexes],
  });
}

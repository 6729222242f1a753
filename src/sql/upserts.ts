import type { EntityMetadata } from 'typeorm';
import { aliasesInsertedTable } from '../dialects/dialect.js';
import { type Builder, type Column, dataSourceOf } from '../typeorm/members.js';
import type { InsertMap } from '../typeorm/writes.js';

export function isUpsert(builder: Builder): boolean {
  const { onUpdate, onConflict } = builder.expressionMap as Partial<InsertMap>;
  return Boolean(onUpdate ?? onConflict);
}

/** The columns by which an upsert means to meet a row. MySQL needs none named, and then has the primary key. */
export function conflictColumns(builder: Builder, entity: EntityMetadata): Column[] {
  const { onUpdate } = builder.expressionMap as Partial<InsertMap>;
  if (!onUpdate) return [];
  const named = [onUpdate.conflict ?? []]
    .flat()
    .flatMap((name) => entity.findColumnWithDatabaseName(name) ?? []);
  return named.length > 0 ? named : entity.primaryColumns;
}

/** The alias of the row that an upsert meets. */
export function aliasOfMetRow(builder: Builder, entity: EntityMetadata): string {
  const isAliased =
    aliasesInsertedTable(dataSourceOf(builder)) && builder.alias !== entity.tablePath;
  return isAliased ? builder.alias : entity.tableName;
}

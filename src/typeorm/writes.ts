import type { EntityMetadata, ObjectLiteral, QueryRunner } from 'typeorm';
import {
  type Builder,
  type Column,
  type ExpressionMap,
  resolveProperties,
  type Select,
} from './members.js';

/** The members of the write builders that TypeORM's declarations keep from us. */
interface WriteMembers {
  queryRunner?: QueryRunner;
  createPropertyPath(entity: EntityMetadata, values: ObjectLiteral): string[];
  getInsertedColumns(): Column[];
  createOrderByExpression(): string;
  createReturningExpression(kind: 'update'): string;
}

/** Only TypeORM 0.3 has `onConflict`. */
export type InsertMap = ExpressionMap & { onConflict?: string };

function membersOf(builder: Builder): WriteMembers {
  return builder as unknown as WriteMembers;
}

export function mainEntityOf({
  expressionMap: { mainAlias },
}: Pick<Builder, 'expressionMap'>): EntityMetadata | undefined {
  return mainAlias?.hasMetadata ? mainAlias.metadata : undefined;
}

export function runnerOf(builder: Builder): QueryRunner | undefined {
  return membersOf(builder).queryRunner;
}

export function insertedColumns(builder: Builder): Column[] {
  return membersOf(builder).getInsertedColumns();
}

/** The select whose rows an insert takes, which only TypeORM 1.x has. */
export function insertedSelectOf(builder: Builder): Select | undefined {
  return builder.expressionMap.insertFromSelect as Select | undefined;
}

export function valueSetsOf(builder: Builder): ObjectLiteral[] {
  const given: unknown = builder.expressionMap.valuesSet;
  if (Array.isArray(given)) return given as ObjectLiteral[];
  return typeof given === 'object' && given !== null ? [given] : [];
}

/** The columns that an update with these values sets. One that the values lack is set to NULL. */
export function updatedColumns(
  builder: Builder,
  entity: EntityMetadata,
  values: ObjectLiteral,
): Column[] {
  const defined = Object.fromEntries(
    Object.entries(values).filter(([, value]) => value !== undefined),
  );
  return membersOf(builder)
    .createPropertyPath(entity, defined)
    .flatMap((path) => entity.findColumnsWithPropertyPath(path));
}

export function orderClauseOf(builder: Builder): string {
  return resolveProperties(builder, membersOf(builder).createOrderByExpression());
}

export function returningClauseOf(builder: Builder): string {
  const columns = membersOf(builder).createReturningExpression('update');
  return columns && ` RETURNING ${resolveProperties(builder, columns)}`;
}

/** Runs `body` while the expression map has these values. */
export function withChanges<T>(map: InsertMap, changes: Partial<InsertMap>, body: () => T): T {
  const before = Object.keys(changes).map((key): [string, unknown] => [key, Reflect.get(map, key)]);
  Object.assign(map, changes);
  try {
    return body();
  } finally {
    Object.assign(map, Object.fromEntries(before));
  }
}

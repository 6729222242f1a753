import type { EntityMetadata, ObjectLiteral, QueryRunner } from 'typeorm';
import {
  type Builder,
  type Column,
  type ExpressionMap,
  resolveProperties,
  type Select,
} from './members.js';
import { standIn } from './stand-ins.js';

/** The members of the write builders that TypeORM's declarations keep from us. */
interface WriteMembers {
  queryRunner?: QueryRunner;
  createPropertyPath(entity: EntityMetadata, values: ObjectLiteral): string[];
  getInsertedColumns(): Column[];
  createCteExpression(): string;
  createWhereExpression(): string;
  createOrderByExpression(): string;
  createReturningExpression(kind: 'insert' | 'update'): string;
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

export function runnerOf(
  builder: Builder | Pick<WriteMembers, 'queryRunner'>,
): QueryRunner | undefined {
  return (builder as Pick<WriteMembers, 'queryRunner'>).queryRunner;
}

export function insertedColumns(builder: Builder): Column[] {
  return membersOf(builder).getInsertedColumns();
}

/** The select whose rows an insert takes, which only TypeORM 1.x has. */
export function insertedSelectOf(builder: Builder): Select | undefined {
  return builder.expressionMap.insertFromSelect as Select | undefined;
}

export function valueSetsOf(builder: Pick<Builder, 'expressionMap'>): ObjectLiteral[] {
  const given: unknown = builder.expressionMap.valuesSet;
  if (Array.isArray(given)) return given as ObjectLiteral[];
  return typeof given === 'object' && given !== null ? [given] : [];
}

/** The paths that an update with these values sets. A column that the values lack is set to NULL. */
export function updatedPaths(
  builder: Builder,
  entity: EntityMetadata,
  values: ObjectLiteral,
): string[] {
  const defined = Object.fromEntries(
    Object.entries(values).filter(([, value]) => value !== undefined),
  );
  return membersOf(builder).createPropertyPath(entity, defined);
}

/** For rendering an update that sets these paths, whatever else its values hold. */
export function settingPaths(builder: Builder, paths: readonly string[]): Builder {
  return standIn(builder, { createPropertyPath: () => paths });
}

/** The WITH clause of a write, and its condition without the scopes. Either may be empty. */
export function criteriaOf(builder: Builder): { prefix: string; where: string } {
  const members = membersOf(builder);
  const where = resolveProperties(builder, members.createWhereExpression());
  return { prefix: members.createCteExpression(), where: where.replace(/^\s*WHERE /, '') };
}

/** What an insert's row was given, with the UUIDs that TypeORM made when it wrote the statement. */
export function insertedValue(builder: Builder, column: Column, index: number): unknown {
  const [given, made] = [
    valueSetsOf(builder)[index],
    builder.expressionMap.locallyGenerated[index],
  ];
  return (given && column.getEntityValue(given)) ?? (made && column.getEntityValue(made));
}

export function returnsColumns(builder: Builder): boolean {
  const kind = builder.expressionMap.queryType === 'insert' ? 'insert' : 'update';
  return membersOf(builder).createReturningExpression(kind) !== '';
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

/** Clauses to which a soft delete of TypeORM 1.x cannot add its own test of the delete date. */
export function finalClauses(condition: string): ExpressionMap['wheres'] {
  return Object.assign([{ type: 'simple' as const, condition }], { push: () => 1 });
}

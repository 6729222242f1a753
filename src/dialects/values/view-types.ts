import type { EntityMetadata, QueryRunner } from 'typeorm';
import { ScopekitError } from '../../errors.js';
import { shared } from '../../shared-state.js';
import { type Column, dataSourceOf } from '../../typeorm/members.js';
import { type StoredType, storedTypesOf } from '../catalog/view-columns.js';
import { dialectOf, requireDialect } from '../dialect.js';

// A `@ViewColumn` declares no type, so the database is asked. TypeORM's own metadata stays as it is,
// since a type there would change how values are loaded.

const known = shared(
  'viewTypes',
  () => new WeakMap<EntityMetadata, (name: string) => StoredType | undefined>(),
);

type StandIn = Column & { readonly storedType?: StoredType };

const lacksType = (column: Column): boolean =>
  column.entityMetadata.tableType === 'view' &&
  !(column.type as unknown) &&
  !column.isVirtualProperty;

/** Whether an entity is a view with a column whose type only the database knows. */
export function needsTypes(entity: EntityMetadata): boolean {
  return (
    entity.tableType === 'view' &&
    dialectOf(dataSourceOf(entity)) !== undefined &&
    entity.columns.some(lacksType)
  );
}

export function hasTypes(view: EntityMetadata): boolean {
  return known.has(view);
}

export async function readTypes(runner: QueryRunner, view: EntityMetadata): Promise<void> {
  const types = await storedTypesOf(runner, requireDialect(dataSourceOf(view), 'A view'), view);
  if (types) known.set(view, types);
  else known.delete(view);
}

/** A stand-in for a column. Without a type it passes for text, as which any value can be written. */
export function withType(column: Column, storedType: StoredType): Column {
  const type = storedType.type ?? 'text';
  return Object.assign(Object.create(column) as Column, storedType, { type, storedType });
}

/** A stand-in for values that are computed from a column, and share none of its options. */
export function computedColumn(column: Column, storedType: StoredType): Column {
  const plain = { enum: undefined, isArray: false, unsigned: false, ...storedType };
  return Object.assign(withType(column, plain), {
    transformer: undefined,
    collation: undefined,
    length: '',
  });
}

/** The column or, for a `@ViewColumn`, a stand-in with the type that the database gives it. */
export function typedColumn(column: Column): Column {
  if (!lacksType(column)) return column;
  const stored = known.get(column.entityMetadata)?.(column.databaseName);
  return withType(column, stored ?? { type: undefined });
}

/** Whether {@link typedColumn} found no type. */
export function isUntyped({ storedType }: StandIn): boolean {
  return storedType !== undefined && storedType.type === undefined;
}

/** MySQL's boolean is a tinyint. What a view computes, as `a > b`, is an int there and on SQLite. */
export function mayBeBoolean({ type, storedType, entityMetadata }: StandIn): boolean {
  if (type === 'tinyint') return true;
  return storedType?.type === 'int' && dialectOf(dataSourceOf(entityMetadata)) !== 'postgres';
}

/** Only SQLite can tell the type of each value instead. */
export function assertComparable(column: Column): void {
  const view = column.entityMetadata;
  if (!isUntyped(column) || dialectOf(dataSourceOf(view)) === 'sqlite') return;
  throw new ScopekitError(
    'UNSUPPORTED_QUERY',
    `The type of ${view.name}.${column.propertyPath} is not known, as no column "${column.databaseName}" of the view "${view.tablePath}" was read from the database. Create the view and import typeorm-scopekit before initialize(), or declare the type with @Column('<type>') in place of @ViewColumn().`,
  );
}

/** On SQLite: true in the rows where an untyped column holds a value of this type. */
export const HOLDS = {
  number: (sql: string): string => `typeof(${sql}) IN ('integer', 'real')`,
  date: (sql: string): string => `date(${sql}) = ${sql}`,
  datetime: (sql: string): string => `${sql} GLOB '????-??-?? *' AND date(${sql}) IS NOT NULL`,
};

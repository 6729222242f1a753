import type { EntityMetadata } from 'typeorm';
import { getContext } from '../context.js';
import { requireDialect } from '../dialects/dialect.js';
import { fixedIn, nowIn } from '../dialects/values/mark-times.js';
import {
  declaredInTable,
  markedColumns,
  type Marker,
  markerOf,
  type SoftDeletion,
} from '../scopes/declare/index.js';
import { canonicalKey } from '../sql/canonical-keys.js';
import { storedValue } from '../sql/keys.js';
import { type Column, dataSourceOf, tableRootOf } from '../typeorm/members.js';
import { invalidDeleter } from './errors.js';

export type Direction = 'soft-delete' | 'restore';

function deletedByOf(entity: EntityMetadata): SoftDeletion['deletedBy'] {
  return declaredInTable(
    tableRootOf(entity),
    ({ deletedBy }) => deletedBy,
    ({ column }) => column.databaseName,
  );
}

/** The entity's own columns that say who deleted a row. */
export function deleterColumnsOf(entity: EntityMetadata): Column[] {
  const names = deletedByOf(entity).map(({ column }) => column.databaseName);
  return entity.columns.filter(({ databaseName }) => names.includes(databaseName));
}

/** What the `@DeletedByColumn`s of a table are set to. */
export function deleterValues(entity: EntityMetadata, direction: Direction): [Column, unknown][] {
  return deletedByOf(entity).map(({ column, from }) => {
    const given: unknown = direction === 'restore' ? null : getContext()[from];
    if (given === undefined || given === null || given === '') return [column, null];
    const value = canonicalKey(column, column.transformer ? storedValue(column, given) : given);
    if (value === undefined) throw invalidDeleter(entity, column.propertyPath, from, given);
    return [column, value];
  });
}

/** The marker of a table that is known to have one. */
export const markerIn = (table: EntityMetadata): Marker => markerOf(table) as Marker;

/** True for a row that has yet to be deleted, or restored. `name` gives the SQL for a column. */
export function isDue(
  table: EntityMetadata,
  direction: Direction,
  name: (column: Column) => string,
): string {
  const { column, isLive, isDeleted } = markerIn(table);
  return (direction === 'restore' ? isDeleted : isLive)(name(column));
}

/** The SQL that marks a row or makes it live. `moment` gives the text of the deletion's date, unless that is now. */
export function markAssignments(
  table: EntityMetadata,
  direction: Direction,
  moment?: () => string,
): string {
  const marker = markerIn(table);
  const { time, liveValue, deletedValue = '' } = marker;
  const dataSource = dataSourceOf(table);
  const valueOf = (column: Column): string => {
    if (direction === 'restore') return column === marker.column ? liveValue : 'NULL';
    if (column !== time?.column) return deletedValue;
    const dialect = requireDialect(dataSource, `A soft delete of ${table.name}`);
    return moment ? fixedIn(dialect, time, moment()) : nowIn(dialect, time);
  };
  return markedColumns(marker)
    .map((column) => `${dataSource.driver.escape(column.databaseName)} = ${valueOf(column)}`)
    .join(', ');
}

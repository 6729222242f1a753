import type { EntityMetadata } from 'typeorm';
import { getContext } from '../context.js';
import { declaredInTable, type SoftDeletion } from '../scopes/declare/index.js';
import { canonicalKey } from '../sql/canonical-keys.js';
import { storedValue } from '../sql/keys.js';
import { type Column, tableRootOf } from '../typeorm/members.js';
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

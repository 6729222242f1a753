import type { EntityMetadata } from 'typeorm';
import { ScopekitError, show } from '../errors.js';
import { markerOf } from '../scopes/declare/index.js';
import { FLAG_REMEDY } from './delete-columns.js';
import type { Edge } from './graph.js';

export function emptyCriteria(
  entity: EntityMetadata,
  call: string,
  problem: string,
): ScopekitError {
  return new ScopekitError(
    'EMPTY_CRITERIA',
    `${call}() of ${entity.name} got ${problem}, which could reach every row. Name the rows, or use a builder without where() to reach them all.`,
  );
}

export function restoreConflict(
  entity: EntityMetadata,
  shared: string,
  cause: unknown,
): ScopekitError {
  return new ScopekitError(
    'RESTORE_CONFLICT',
    `Nothing was restored: another live ${entity.name} would have the same ${shared}. Change or delete one of them first.`,
    { status: 409, cause },
  );
}

export function invalidDeleter(
  entity: EntityMetadata,
  property: string,
  contextKey: string,
  value: unknown,
): ScopekitError {
  return new ScopekitError(
    'INVALID_ARGUMENT',
    `The context's "${contextKey}" is ${show(value)}, which ${entity.name}.${property} cannot hold. Give @DeletedByColumn the type of that key, as { type: 'uuid' }.`,
  );
}

export function markTaken({ name, from, to }: Edge): ScopekitError {
  return new ScopekitError(
    'RESTORE_CONFLICT',
    `Nothing was restored: a ${from.table.name} has another deleted parent, and a ${to.table.name} in ${name} was deleted in the same tick as that parent, so it would come back with it. Restore that parent or the ${from.table.name} first.`,
    { status: 409 },
  );
}

export function otherTimeZone({ name, from, to }: Edge, minutes: number): ScopekitError {
  return new ScopekitError(
    'UNSUPPORTED_QUERY',
    `Nothing was restored: the delete dates in ${name} are ${minutes} minutes from their parent's, as after a deletion in another session time zone. Restore in that zone or name those rows first, and give ${from.table.name} and ${to.table.name} delete columns of one type.`,
  );
}

export function unchangeableRows({ name, to }: Edge): ScopekitError {
  return new ScopekitError(
    'UNSUPPORTED_QUERY',
    `The cascade of ${name} changed nothing: row-level security shows this role a ${to.table.name} that it may not update. Run it as a role that may.`,
  );
}

export function staleSnapshot(relation: string, cause: unknown): ScopekitError {
  return new ScopekitError(
    'UNSUPPORTED_QUERY',
    `This transaction cannot see the rows of ${relation} that are newer than its snapshot, and a second connection could not look for them (${cause instanceof Error ? cause.message : show(cause)}). Use a READ COMMITTED transaction.`,
    { cause },
  );
}

export function holdsNoMoment(entity: EntityMetadata, doubt: string): ScopekitError {
  const { column, time, isDeclared } = markerOf(entity) ?? {};
  const isMarker = isDeclared && (!time || time.column === column);
  const remedy = time
    ? `Make it a plain ${time.perSecond ? 'integer' : 'timestamp or datetime'} column`
    : FLAG_REMEDY;
  return new ScopekitError(
    'NOT_SOFT_DELETABLE',
    `purge() cannot tell when a ${entity.name} was deleted: its ${isMarker ? '@DeleteMarker' : '@DeleteDateColumn()'} "${(time?.column ?? column)?.propertyPath ?? ''}" ${doubt}. ${remedy}, or remove the rows with delete().`,
  );
}

export function cannotPurge(
  entity: EntityMetadata,
  reason: string,
  options?: { cause: unknown },
): ScopekitError {
  const message = `purge() cannot remove rows of ${entity.name}: ${reason}`;
  return new ScopekitError('UNSUPPORTED_QUERY', message, options);
}

export function purgeStopped(
  entity: EntityMetadata,
  obstacle: 'privilege' | 'referrer',
  cause: Error,
): ScopekitError {
  const remedy = {
    privilege:
      'Purge as a role that may read every table that refers to them, and delete from their own.',
    referrer:
      'A row that is hidden from this role, new, or part of a ring refers to one of them. Remove that reference, or purge as a role that sees it.',
  }[obstacle];
  return cannotPurge(entity, `the database refused the batch (${cause.message}). ${remedy}`, {
    cause,
  });
}

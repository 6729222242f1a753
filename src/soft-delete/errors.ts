import type { EntityMetadata } from 'typeorm';
import { ScopekitError, show } from '../errors.js';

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
  properties: readonly string[],
  cause: unknown,
): ScopekitError {
  return new ScopekitError(
    'RESTORE_CONFLICT',
    `Nothing was restored: another live ${entity.name} would have the same ${properties.join(' and ')}. Change or delete one of them first.`,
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

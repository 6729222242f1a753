import type { EntityMetadata } from 'typeorm';
import { ScopekitError } from '../../errors.js';
import type { Edge } from '../graph.js';

/** `count` is that of the rows inside the caller's boundaries. */
export function hasLiveChildren({ name, from, to }: Edge, count: number): ScopekitError {
  const rows = count === 1 ? '1 live row' : `${count} live rows`;
  const problem =
    count > 0
      ? `has ${rows}. Delete ${count === 1 ? 'it' : 'them'} first, or link ${count === 1 ? 'it' : 'them'} to another ${from.table.name}`
      : `is in use by a ${to.table.name} outside the current scope`;
  return new ScopekitError('HAS_LIVE_CHILDREN', `Nothing was deleted: ${name} ${problem}.`, {
    status: 409,
  });
}

export function parentDeleted({ name, from, to }: Edge): ScopekitError {
  return new ScopekitError(
    'PARENT_DELETED',
    `Nothing was written: a live ${to.table.name} would have a deleted ${from.table.name}, which ${name} restricts. Restore that ${from.table.name} first, or choose another.`,
    { status: 409 },
  );
}

export function cannotRestrict(
  { name }: Edge,
  entity: EntityMetadata,
  what: string,
  remedy: string,
): ScopekitError {
  return new ScopekitError(
    'UNSUPPORTED_QUERY',
    `@RestrictSoftDelete() on ${name} cannot check this write to ${entity.name}: ${what}. ${remedy}`,
  );
}

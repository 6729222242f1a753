import { ScopekitError } from '../errors.js';

export function invalidPagination(parameter: string, problem: string): ScopekitError {
  return new ScopekitError('INVALID_PAGINATION', `"${parameter}" ${problem}`, { status: 400 });
}

export function invalidCursor(parameter: string, entityName: string): ScopekitError {
  return new ScopekitError(
    'INVALID_CURSOR',
    `"${parameter}" is no cursor of ${entityName} in this order. Pass one that a page with the same order returned, or start again without it.`,
    { status: 400 },
  );
}

export function cannotPage(subject: string, problem: string): ScopekitError {
  return new ScopekitError('UNSUPPORTED_QUERY', `${subject} cannot be paged ${problem}`);
}

/** A query that numbered pages could serve, but cursors cannot. */
export class CursorRefusal extends ScopekitError {
  constructor(entityName: string, problem: string) {
    super('UNSUPPORTED_QUERY', `${entityName} cannot be paged by cursor ${problem}`);
  }
}

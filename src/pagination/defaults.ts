import { invalidArgument, ScopekitError } from '../errors.js';
import { shared } from '../shared-state.js';

/** What `patchSelectQueryBuilder` sets for the whole process, and a single call for itself. */
export interface PaginationDefaults {
  /** A greater `limit`, `first` or `last` is cut to this. 100 unless set. */
  maxLimit?: number;
  /** Encrypts and authenticates cursors. Of a list, the first makes them and each is accepted. */
  cursorSecret?: string | readonly string[];
}

const defaults = shared('paginationDefaults', (): PaginationDefaults => ({}));

export function setPaginationDefaults(given: PaginationDefaults): void {
  const [maxLimit, secrets] = [maxLimitOf(given), secretsOf(given)];
  if (given.maxLimit !== undefined) defaults.maxLimit = maxLimit;
  if (given.cursorSecret !== undefined) defaults.cursorSecret = secrets;
}

export function maxLimitOf({ maxLimit = defaults.maxLimit ?? 100 }: PaginationDefaults): number {
  if (maxLimit === Infinity || (Number.isSafeInteger(maxLimit) && maxLimit > 0)) return maxLimit;
  throw invalidArgument('maxLimit', 'a whole number from 1', maxLimit);
}

export function secretsOf({ cursorSecret = defaults.cursorSecret }: PaginationDefaults): string[] {
  if (cursorSecret === undefined) return [];
  const secrets = [cursorSecret].flat();
  if (secrets.length > 0 && secrets.every((secret) => typeof secret === 'string' && secret))
    return secrets;
  throw new ScopekitError(
    'INVALID_ARGUMENT',
    'cursorSecret takes a text or a list of texts, none of them empty.',
  );
}

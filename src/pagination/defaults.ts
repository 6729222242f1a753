import { invalidArgument } from '../errors.js';
import { shared } from '../shared-state.js';

/** What `patchSelectQueryBuilder` sets for the whole process, and a single call for itself. */
export interface PaginationDefaults {
  /** A greater `limit` is cut to this. 100 unless set. */
  maxLimit?: number;
}

const defaults = shared('paginationDefaults', (): PaginationDefaults => ({}));

export function setPaginationDefaults(given: PaginationDefaults): void {
  if (given.maxLimit !== undefined) defaults.maxLimit = maxLimitOf(given);
}

export function maxLimitOf({ maxLimit = defaults.maxLimit ?? 100 }: PaginationDefaults): number {
  if (maxLimit === Infinity || (Number.isSafeInteger(maxLimit) && maxLimit > 0)) return maxLimit;
  throw invalidArgument('maxLimit', 'a whole number from 1', maxLimit);
}

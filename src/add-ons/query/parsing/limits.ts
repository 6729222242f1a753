import { ScopekitError } from '../../../errors.js';

/** `values` is below the 1,000 at which the parsers of Express and Node drop the rest unseen. */
export const LIMITS = {
  length: 16_384,
  values: 500,
  depth: 6,
  list: 200,
  text: 1000,
  words: 10,
  branches: 20,
};

export function tooMuch(limit: string): ScopekitError {
  return new ScopekitError('INVALID_QUERY', `The query has more than ${limit}. Send less.`, {
    status: 400,
  });
}

export const tooLong = (): ScopekitError => tooMuch(`${LIMITS.length} characters`);

import type { ObjectLiteral } from 'typeorm';
import { lackingSortLength, sortLengthSetting, sortsByPrefix } from '../dialects/long-sorts.js';
import { withHints } from '../typeorm/builder-copies.js';
import type { Select } from '../typeorm/members.js';
import type { SortKey } from './sort-keys.js';

/** What the statements of a page need to sort long texts by their whole length. */
export interface Sorting {
  /** For the statement that loads the entities. */
  readonly selections: Select['expressionMap']['selects'];
  readonly of: (query: Select) => Select;
}

/** In bytes, of which a character takes four. The server sets aside 32 times as much. */
const MAX_SORT_LENGTH = 2 ** 18;

export const MAX_SORTED_CHARACTERS = MAX_SORT_LENGTH / 4;

const LACKING = 'page_sort_length';

const AS_IT_IS: Sorting = { selections: [], of: (query) => query };

/**
 * Loads a page, and again with a longer sort if that cut a value of its rows. A row whose values were
 * sorted whole is in its right place, whatever happened to the others.
 */
export async function inFullOrder<Result extends { readonly raw: readonly ObjectLiteral[] }>(
  keys: readonly SortKey[],
  load: (sorting: Sorting) => Promise<Result>,
): Promise<Result & { readonly isCut?: boolean }> {
  const texts = keys.flatMap(({ sql, source, computed: column = source?.column }) =>
    column && sortsByPrefix(column) ? sql : [],
  );
  if (texts.length === 0) return load(AS_IT_IS);

  const selections = [{ selection: lackingSortLength(texts), aliasName: LACKING }];
  for (let length = 0; ;) {
    const hints = length > 0 && sortLengthSetting(length, texts.length);
    const result = await load({
      selections,
      of: (query) => (hints ? withHints(query, hints) : query),
    });
    const needed = result.raw.reduce((most, row) => Math.max(most, Number(row[LACKING])), 0);
    if (needed === 0) return result;
    if (needed < length || length === MAX_SORT_LENGTH) return { ...result, isCut: true };
    length = Math.min(needed * 2, MAX_SORT_LENGTH);
  }
}

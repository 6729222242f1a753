// What both kinds of page share: their source, their order, their size and the defaults.

export {
  maxLimitOf,
  type PaginationDefaults,
  secretsOf,
  setPaginationDefaults,
} from './defaults.js';
export { CursorRefusal, invalidPagination } from './errors.js';
export { isManyValued } from './key-queries.js';
export type { Mapping } from './mapping.js';
export { pageNumber, type PageNumber, pageSize, selectPage, wholeNumber } from './page-numbers.js';
export { type SortKey, sortKeyOf, sortKeysOf } from './sort-keys.js';
export { builderOfRepository, hasChosenOrder, pagedEntities, type PageSource } from './source.js';
export { takeEntities } from './take.js';

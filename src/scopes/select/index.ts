// Applies the filter to a select, and notes what it showed.

export { cacheFor } from './cache-variants.js';
export { choosesDistinctRows, distinctOnAsCondition } from './distinct-on.js';
export { type KeyedRows, keyQuery, queriesFor, visibleKeys } from './keyed-rows.js';
export { lazyChoices, rememberLazyChoices } from './lazy-choices.js';
export { scopedSelect } from './scoped-select.js';
export {
  copyOfLoaded,
  frameOfLoad,
  mayHideRows,
  passOnSeen,
  rememberSeen,
  rememberSeenRelations,
} from './seen-relations.js';
export type { Purpose } from './selection-and-order.js';

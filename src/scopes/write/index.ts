// Applies the filter to a write, and keeps the links that a load did not show.

export { ambiguousNull } from './errors.js';
export {
  columnsOnlyOf,
  doubtfulNulls,
  nullsOfLoad,
  refuseAmbiguousNulls,
} from './nulls-of-update.js';
export { noteLiftsOfWrite } from './lifts-of-write.js';
export { type Persist, persistChoices } from './save-call.js';
export { keepHiddenRelatives } from './unlinks-of-save.js';
export { filterUnder, liftedUnder, updates, writeFilter } from './write-filter.js';

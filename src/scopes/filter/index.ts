// Turns scopes and choices into SQL.

export type { CountClause, NotedJoin } from './builder-notes.js';
export { missingScopeParameters } from './errors.js';
export {
  grantsTenants,
  hasSharedLinks,
  isBoundedJunction,
  junctionChoices,
} from './junction-filter.js';
export { isPoliced, liftPolicies, liftsIn, madeBy, noteLiftsOf } from './lift-notes.js';
export { isScopeParameter, PARAMETER_PREFIX, pick, SCOPED, ScopeParameters } from './parameters.js';
export { assertSameContext } from './pasted-context.js';
export { relationCountsIn } from './relation-counts.js';
export { lacksScopeValues, mayNeedScopeValues, withValueCount } from './unbound-values.js';
export { refuseUnresolvedTable } from './unresolved-tables.js';
export { assertReadable, keyTenantsOf, noteKeyTenants, noteRefusal } from './wider-keys.js';

// What an entity says.

export { hasBoundary, type Link, linksOf } from './boundary-keys.js';
export {
  type Access,
  type ConditionUse,
  declareScopes,
  define,
  derivationRegistry,
  isExcused,
  type ScopeDefinition,
  type ScopeFunction,
  type Tenancy,
  scopeRegistry,
  staticScopesOf,
} from './definitions.js';
export { type DefaultScope, inherited, scopesOf } from './entity-scopes.js';
export { outOfScope } from './errors.js';
export type { Marker, MarkerOptions } from './marker-kinds.js';
export { markedColumns, markerOf } from './markers.js';
export { softDeleteRegistry } from './soft-declarations.js';
export {
  declaredInTable,
  declaresAnything,
  type LiveUnique,
  type SoftDeletion,
  softDeletionOf,
} from './soft-deletion.js';
export { validateScopes } from './validation.js';

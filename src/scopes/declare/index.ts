// What an entity says.

export { hasBoundary, type Link, linksOf } from './boundary-keys.js';
export { declareScopes, type ScopeFunction, scopeRegistry, staticScopesOf } from './definitions.js';
export { type DefaultScope, scopesOf } from './entity-scopes.js';
export { outOfScope } from './errors.js';
export {
  declaredInTable,
  declaresAnything,
  type LiveUnique,
  softDeleteRegistry,
  type SoftDeletion,
  softDeletionOf,
} from './soft-deletion.js';
export { validateScopes } from './validation.js';

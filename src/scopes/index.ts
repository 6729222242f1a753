// What users name of scopes. Each stage below has a door of its own.

export type {
  ChooseRelation,
  DefaultScopeMap,
  DefaultScopeName,
  PlainScopeName,
  ScopeArguments,
  ScopeMap,
  ScopeName,
  ScopeObjectKeys,
  ScopeQB,
  ScopeTypes,
  Typed,
} from './types.js';
export { outsideRequests, withoutContext } from './without-context.js';
export { withoutScopes } from './without-scopes.js';

export type { ScopeModuleOptions } from './options.js';
export { getScopeRepositoryToken, InjectScopeRepository } from './repositories.js';
export { ScopeModule, type ScopeModuleAsyncOptions } from './scope-module.js';
export { WithoutScopes } from './without-scopes.js';

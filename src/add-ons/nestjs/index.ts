export { getScopeRepositoryToken, InjectScopeRepository } from './repositories.js';
export {
  ScopeModule,
  type ScopeModuleAsyncOptions,
  type ScopeModuleOptions,
} from './scope-module.js';

// For its declarations, which add methods to TypeORM's builder.
import './patch/builder-methods.js';

export { getContext, type RequestContext, runWithContext } from './context.js';
export { DefaultScopes, Scopes } from './decorators/scopes.js';
export { CascadeSoftDelete, DeletedByColumn, UniqueAmongLive } from './decorators/soft-delete.js';
export { TenantScope } from './decorators/tenant-scope.js';
export { ScopekitError, type ScopekitErrorCode } from './errors.js';
export type { Page, PaginateOptions } from './pagination/paginate.js';
export { patchSelectQueryBuilder } from './patch/install.js';
export { ScopeEntity } from './scope-entity.js';
export { ScopeRepository, scopeRepository } from './scope-repository.js';
export type {
  DefaultScopeMap,
  ScopeMap,
  ScopeObjectKeys,
  ScopeQB,
  ScopeTypes,
} from './scopes/types.js';
export { withoutScopes } from './scopes/without-scopes.js';
export type { PurgeOptions, PurgeReport } from './soft-delete/purge.js';

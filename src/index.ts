// For its declarations, which add methods to TypeORM's builder.
import './patch/builder-methods.js';

export { getContext, type RequestContext, runWithContext } from './context.js';
export { DefaultScopes, Scopes } from './decorators/scopes.js';
export { CascadeSoftDelete, DeletedByColumn, UniqueAmongLive } from './decorators/soft-delete.js';
export { TenantScope } from './decorators/tenant-scope.js';
export { ScopekitError, type ScopekitErrorCode } from './errors.js';
export { type Connection, type CursorPage, toConnection } from './pagination/cursor/connection.js';
export { cursorPaginate, type CursorPaginateOptions } from './pagination/cursor/cursor-paginate.js';
export { iterate, type IterateOptions } from './pagination/cursor/iterate.js';
export type { Page } from './pagination/numbered/numbered-page.js';
export { paginate, type PaginateOptions } from './pagination/numbered/paginate.js';
export { paginateRaw } from './pagination/numbered/paginate-raw.js';
export { patchSelectQueryBuilder } from './patch/install.js';
export { contextMiddleware } from './request-context.js';
export { ScopeEntity } from './scope-entity.js';
export { ScopeRepository, scopeRepository } from './scope-repository.js';
export type {
  DefaultScopeMap,
  ScopeMap,
  ScopeObjectKeys,
  ScopeQB,
  ScopeTypes,
} from './scopes/types.js';
export { withoutContext } from './scopes/without-context.js';
export { withoutScopes } from './scopes/without-scopes.js';
export type { PurgeOptions, PurgeReport } from './soft-delete/purge/purge.js';

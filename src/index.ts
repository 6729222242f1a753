// eslint-disable-next-line import-x/no-restricted-paths -- it adds to the type of TypeORM's builder, which no door can name
import './patch/builder-methods.js';

export { getContext, type RequestContext, runWithContext } from './context.js';
export {
  CascadeSoftDelete,
  DefaultScopes,
  DeletedByColumn,
  DeleteMarker,
  RestrictSoftDelete,
  Scopes,
  SharedByTenants,
  TenantScope,
  UniqueAmongLive,
} from './decorators/index.js';
export { ScopekitError, type ScopekitErrorCode } from './errors.js';
export {
  type Connection,
  type CursorPage,
  cursorPaginate,
  type CursorPaginateOptions,
  iterate,
  type IterateOptions,
  toConnection,
} from './pagination/cursor/index.js';
export {
  type Page,
  paginate,
  type PaginateOptions,
  paginateRaw,
} from './pagination/numbered/index.js';
export { patchSelectQueryBuilder } from './patch/index.js';
export { contextMiddleware } from './context-middleware.js';
export { ScopeEntity } from './scope-entity.js';
export { ScopeRepository, scopeRepository } from './scope-repository.js';
export {
  type DefaultScopeMap,
  type ScopeMap,
  type ScopeObjectKeys,
  type ScopeQB,
  type ScopeTypes,
  withoutContext,
  withoutScopes,
} from './scopes/index.js';
export type { PurgeOptions, PurgeReport, RowsChangedEvent } from './soft-delete/index.js';

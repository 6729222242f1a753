// The decorators. They record what they are told, and install the patch.

export { DefaultScopes, Scopes } from './scopes.js';
export {
  CascadeSoftDelete,
  DeletedByColumn,
  DeleteMarker,
  RestrictSoftDelete,
  UniqueAmongLive,
} from './soft-delete.js';
export { SharedByTenants, TenantScope } from './tenant-scope.js';

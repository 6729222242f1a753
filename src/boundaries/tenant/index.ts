// What only tenants need: their column, their key and the stamp.

export { showingCallers } from './callers.js';
export { prepareCompositeKeys, unlinkOrphans } from './composite-keys.js';
export { missingTenant } from './errors.js';
export { currentTenant, declareTenant, needsStamp, stamp, validateTenant } from './tenant.js';
export { tenantColumn } from './tenant-column.js';

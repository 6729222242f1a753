// What the command and row-level security need beside the public names.

export { installAudit } from './install.js';
export { isRecorded } from './periods.js';
export { storageOf } from './storage.js';
export { auditedTables, requirePostgres, tenantKeyOf } from './tables.js';

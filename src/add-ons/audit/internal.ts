// What the command needs beside the public names.

export { installAudit } from './install.js';
export { isRecorded } from './periods.js';
export { storageOf } from './storage.js';
export { auditedTables, requirePostgres } from './tables.js';

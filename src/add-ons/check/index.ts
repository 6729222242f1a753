export { type CheckOptions, type CheckReport, checkScopes } from './check.js';
export type { CheckedEntity } from './entities.js';
export type { Finding } from './findings.js';

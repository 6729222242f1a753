// What the check and the command need beside the public names.

export type { Flaw } from './flaw.js';
export { flawsOf } from './flaws.js';
export { roleFlaws } from './role-flaws.js';
export { inspect, requirePostgres } from './inspection.js';
export { rolesFrom } from './roles.js';

// What the check and the command need beside the public names.

export type { Flaw } from './flaws/flaw.js';
export { flawsOf } from './flaws/flaws.js';
export { roleFlaws } from './flaws/role-flaws.js';
export { inspect, requirePostgres } from './inspection.js';
export { rolesFrom } from './roles.js';

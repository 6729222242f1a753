// What the check and the command need beside the public names.

export { type Flaw, flawsOf, roleFlaws } from './flaws.js';
export { inspect, requirePostgres } from './inspection.js';
export { rolesFrom } from './roles.js';

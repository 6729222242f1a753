// Soft deletes, restores and purges.

export { deleterColumnsOf, type Direction } from './assignments.js';
export { directionOf, isManaged, managedSql, runManaged } from './by-criteria.js';
export { writeSubjects } from './by-entity.js';
export { assertCriteria } from './criteria.js';
export { cascadeOf } from './graph.js';
export { purge, type PurgeOptions, type PurgeReport } from './purge/purge.js';
export { restore } from './restore-arguments.js';
export { entitiesForSchema } from './unique-among-live.js';

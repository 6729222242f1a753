// Soft deletes, restores and purges.

export { deleterColumnsOf, type Direction } from './assignments.js';
export { directionOf, isManaged, managedSql, runManaged } from './by-criteria.js';
export { writeSubjects } from './by-entity.js';
export { isAnyWatched, type RowsChangedEvent } from './changed-rows.js';
export { assertCriteria } from './criteria.js';
export { datedUpdateSql, dateLeftOut } from './flag-dates.js';
export { cascadeOf, restrictionsOf } from './graph.js';
export { liveInsertSql } from './live-inserts.js';
export { purge, type PurgeOptions, type PurgeReport } from './purge/purge.js';
export { restore } from './restore-arguments.js';
export { refuseRestrictedInCommonTable, restrictedWrite } from './restrict/writes.js';
export { entitiesForSchema } from './unique-among-live.js';

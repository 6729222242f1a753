// What keeps a write inside the required scopes.

export { assertRowsPass } from './check/passing-rows.js';
export { assertMayClear } from './clearing.js';
export { boundaryNames, guardsOf, isGuarded, isTenantColumn } from './guards.js';
export { guardedInsert, guardedInsertSql } from './inserts.js';
export { mayRefuseLate } from './late-refusals.js';
export { allWithinBoundary } from './look-ups.js';
export {
  checkRelationEdit,
  ownersAreWithin,
  relationEditState,
  withWholeKeys,
} from './relation-edits.js';
export { checkChanges, checkKeysAndStamp, prepareKeys } from './saves.js';
export { guardedDelete, refuseDeleteInCommonTable } from './shared-deletes.js';
export { guardedUpdate, guardedUpdateSql } from './updates.js';

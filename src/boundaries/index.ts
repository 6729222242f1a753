// What keeps a write inside the required scopes.

export { assertMayClear } from './clearing.js';
export { boundaryNames, guardsOf, isGuarded, isTenantColumn } from './guards.js';
export { guardedInsert, guardedInsertSql } from './inserts.js';
export { mayRefuseLate } from './late-refusals.js';
export { allWithinBoundary } from './look-ups.js';
export {
  guardedRelationEdit,
  ownersAreWithin,
  relationEditState,
  withWholeKeys,
} from './relation-edits.js';
export { checkChanges, checkKeysAndStamp, finishSave, prepareKeys } from './saves.js';
export { guardedDelete, refuseDeleteInCommonTable } from './database-cascades.js';
export { guardedUpdate, guardedUpdateSql } from './updates.js';

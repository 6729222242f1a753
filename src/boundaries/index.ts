// What keeps a write inside the required scopes.

export { assertMayClear } from './clearing.js';
export { boundaryNames, currentsInTable, guardsOf, isGuarded, tenantAt } from './guards.js';
export { refuseForMembers } from './members.js';
export { guardedInsert, guardedInsertSql } from './inserts.js';
export { mayRefuseLate } from './saves/late-refusals.js';
export { allWithinBoundary } from './look-ups.js';
export {
  guardedRelationEdit,
  ownersAreWithin,
  relationEditState,
  withWholeKeys,
} from './relation-edits.js';
export { checkChanges, checkKeysAndStamp, finishSave, prepareKeys } from './saves/steps.js';
export { guardedDelete, refuseDeleteInCommonTable } from './database-cascades.js';
export { guardedUpdate, guardedUpdateSql, updateCondition } from './updates.js';

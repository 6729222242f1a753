// What keeps a write inside the required scopes.

export { assignedColumns } from './assigned-values.js';
export { runChecked, type Statement } from './before-statement.js';
export { assertMayClear } from './clearing.js';
export {
  boundaryNames,
  currentsInTable,
  type Guards,
  guardsOf,
  isGuarded,
  tenantAt,
} from './guards.js';
export { refuseForMembers } from './members.js';
export { guardedInsert, guardedInsertSql } from './inserts.js';
export { ambiguousKey, levelsSpanned } from './repeated/ambiguous-keys.js';
export { checkOfOwners, loadUnmixed } from './repeated/loads.js';
export { mayShareLinks, refuseSharedLinks } from './repeated/shared-links.js';
export {
  hasTablesToSurvey,
  surveyBefore,
  surveyKeys,
  surveyOnNextRead,
} from './repeated/survey.js';
export { mayRefuseLate, writtenWith } from './saves/late-refusals.js';
export { allWithinBoundary } from './look-ups.js';
export {
  guardedRelationEdit,
  ownersAreWithin,
  relationEditState,
  withWholeKeys,
} from './relation-edits.js';
export { checkChanges, finishSave } from './saves/changes.js';
export { checkKeysAndStamp, prepareKeys } from './saves/look-up.js';
export { guardedDelete, refuseDeleteInCommonTable } from './database-cascades.js';
export { guardedUpdate, guardedUpdateSql } from './updates.js';
export { updateCondition } from './update-rules.js';

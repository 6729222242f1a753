// What one query asked for.

export {
  type BuilderState,
  copyState,
  markApplied,
  noteAddedJoins,
  rootChoices,
  type RowRule,
  setRootChoices,
  stateOf,
  takeStep,
  updateState,
  writeChoices,
  type WrittenRows,
} from './builder-state.js';
export {
  byKey,
  type Choices,
  choicesAbout,
  everyRow,
  forAccess,
  heldRows,
  isLifted,
  noChoices,
  relationChoices,
} from './choices.js';
export { notSoftDeletable, unknownRelation } from './errors.js';
export { handOver, takeHandedOver } from './pending-choices.js';
export * as steps from './scope-calls.js';

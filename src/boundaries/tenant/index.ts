// What only tenants need: their declaration, the way to their column, their key and the stamp.

export { bareLinksTo } from './bare-links.js';
export { reportingOnce, showingCallers } from './callers.js';
export { prepareCompositeKeys, unlinkOrphans } from './composite-keys.js';
export {
  along,
  holdSame,
  testsAt,
  hopConditions,
  type Way,
  wayOf,
  type Writer,
} from './conditions.js';
export {
  coverage,
  declareSharedByTenants,
  isSharedByTenants,
  isUndeclared,
  validateCoverage,
} from './coverage.js';
export { type Current, currentAt, listedIn, tenantsOf } from './current.js';
export { declareTenant } from './declaration.js';
export { missingTenant } from './errors.js';
export { choicesOfHeld } from './held-rows.js';
export { keyLevelsOf, levelsBesideKey } from './key-levels.js';
export {
  type Hop,
  hopsOf,
  isMember,
  type Level,
  levelsOf,
  outermostLevel,
  ownColumnsOf,
  sameColumns,
} from './levels.js';
export { needsStamp, stamp } from './stamps.js';
export { validateTenant } from './validation.js';

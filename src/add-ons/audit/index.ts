export { Audited } from './audited.js';
export { Change } from './change.js';
export { configureAudit } from './context-note.js';
export { historyOf } from './reading/history.js';
export { installAudit, uninstallAudit } from './install.js';
export { pruneChanges } from './prune.js';
export { stateAt } from './reading/state.js';

export { Audited } from './audited.js';
export { Change } from './change.js';
export { configureAudit } from './context-note.js';
export { historyOf } from './history.js';
export { installAudit, uninstallAudit } from './install.js';
export { pruneChanges } from './prune.js';
export { stateAt } from './state.js';

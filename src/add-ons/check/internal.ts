// What the command needs beside the public names.

export { type CheckReport, runCheck } from './check.js';
export { diagramOf } from './diagram.js';
export { summaryOf, textOf } from './text.js';

// The only code that replaces a method of TypeORM.

export { chosenColumns } from './chosen-columns.js';
export { hookConnections, liftsOfStream } from './connections.js';
export { patchSelectQueryBuilder } from './install.js';
export { metadataEdits } from './metadata.js';
export { hookStatementNotes, type StatementNote } from './statement-notes.js';

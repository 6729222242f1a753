// What the command and seeding need beside the public names.

export { createDatabase } from './create-and-drop.js';
export { assertChangesNoTable, buildSchema } from './schema.js';

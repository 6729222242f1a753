export { buildConnectionOptions } from './connection-options.js';
export { createDatabase, dropDatabase } from './create-and-drop.js';

export { createDatabase, dropDatabase } from './create-and-drop.js';

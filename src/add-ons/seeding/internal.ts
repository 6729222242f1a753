// What the command needs beside the public names.

export { seedRandom } from './faker.js';
export { configured, loadFactories } from './files.js';
export { runInOrder, seedersIn } from './run.js';
export { session } from './session.js';

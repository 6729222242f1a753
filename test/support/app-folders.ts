import { mkdtempSync, realpathSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { onTestFinished } from 'vitest';
import { database } from './database.js';
import { writeFiles } from './programs.js';

/** A folder with an app's files, for one test. With `enter`, it is the working directory meanwhile. */
export function appFolder(files, { enter = false } = {}) {
  // A glob would give the brackets a meaning.
  const root = realpathSync(mkdtempSync(join(tmpdir(), 'scopekit (app)-')));
  const before = process.cwd();
  writeFiles(root, files);
  if (enter) process.chdir(root);
  onTestFinished(() => {
    process.chdir(before);
    rmSync(root, { recursive: true });
  });
  return root;
}

/** The options of a database that need not exist. On SQLite, its file lies in `folder`. */
export function optionsNaming(name, folder = '') {
  if (database === 'sqlite')
    return { type: 'sqljs', location: join(folder, `${name}.sqlite`), autoSave: true };
  const server = new URL(process.env[`TEST_${database.toUpperCase()}_URL`]);
  return { type: database, url: Object.assign(server, { pathname: name }).href };
}

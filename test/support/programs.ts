import { execFile } from 'node:child_process';
import { mkdirSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { promisify } from 'node:util';

/** Runs a program and returns what it printed. If it fails, the error has all its output. */
export async function run(file, args, options = {}) {
  try {
    return (
      await promisify(execFile)(file, args, {
        ...options,
        env: { ...process.env, NO_COLOR: '1', ...options.env },
      })
    ).stdout;
  } catch (error) {
    throw Object.assign(error, { message: `${error.message}\n${error.stdout}` });
  }
}

/** Writes files by their paths. An object becomes JSON. */
export function writeFiles(folder, files) {
  for (const [path, content] of Object.entries(files)) {
    mkdirSync(dirname(join(folder, path)), { recursive: true });
    writeFileSync(
      join(folder, path),
      typeof content === 'string' ? content : JSON.stringify(content),
    );
  }
}

import { existsSync, statSync } from 'node:fs';
import { basename, resolve } from 'node:path';
import { shared } from '../../shared-state.js';
import { globAsTypeorm, importAsTypeorm } from '../../typeorm/files.js';
import { isRecord } from '../../values.js';

export const isFile = (path: string): boolean => existsSync(path) && statSync(path).isFile();

/** The command replaces this where it has to compile TypeScript itself. */
export const loader = shared('fileLoader', () => ({ load: importAsTypeorm }));

const byName = new Intl.Collator('en', { numeric: true });

/** Sorted by file name, with 2 before 10. */
export async function filesOf(patterns: readonly string[]): Promise<string[]> {
  // A path may hold characters that a glob gives a meaning, as a folder named "app (old)" does.
  const globs = patterns
    .filter((pattern) => !isFile(pattern))
    .map((pattern) => (process.platform === 'win32' ? pattern.replaceAll('\\', '/') : pattern));
  const found = globs.length > 0 ? await globAsTypeorm(globs) : [];
  return [...new Set([...patterns.filter(isFile), ...found].map((file) => resolve(file)))]
    .filter((file) => /(?<!\.d)\.[cm]?[jt]s$/.test(file))
    .sort(
      (one, other) => byName.compare(basename(one), basename(other)) || byName.compare(one, other),
    );
}

/** All that a module exports, whichever of the two module systems it was written for. */
export function exportsOf(module: unknown): unknown[] {
  if (!isRecord(module)) return [module];
  const inner: unknown = module.default;
  // What `module.exports =` gave.
  const whole = inner === undefined ? [module] : [];
  return [
    ...new Set([
      ...whole,
      ...Object.values<unknown>(module),
      ...(isRecord(inner) ? Object.values<unknown>(inner) : []),
    ]),
  ];
}

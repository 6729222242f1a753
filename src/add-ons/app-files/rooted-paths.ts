import { isAbsolute, resolve } from 'node:path';
import type { DataSourceOptions } from 'typeorm';
import { fileOptionOf } from '../../dialects/servers/database-servers.js';
import { filesOf } from './modules.js';

const LISTS = ['entities', 'subscribers', 'migrations', 'seeds', 'factories'];

/** Where typeorm-seeding and typeorm-extension look, if an ormconfig does not say. */
export const USUAL_GLOBS = {
  seeds: 'src/database/seeds/**/*.{ts,js}',
  factories: 'src/database/factories/**/*.{ts,js}',
};

function globIn(root: string, glob: string): string {
  if (glob.startsWith('!')) return `!${globIn(root, glob.slice(1))}`;
  if (isAbsolute(glob)) return glob;
  // The name of the folder is no pattern.
  const folder =
    process.platform === 'win32'
      ? root.replaceAll('\\', '/')
      : root.replace(/[()[\]{}*?!]/g, '\\$&');
  return `${folder}/${glob.replace(/^\.\//, '')}`;
}

/** The list with its globs starting from `root`, if they match anything there. */
export async function listIn(root: string, list: unknown): Promise<unknown[] | undefined> {
  const items: unknown[] = [list].flat();
  const moved = items.map((item) => (typeof item === 'string' ? globIn(root, item) : item));
  const files = await filesOf(moved.filter((item) => typeof item === 'string'));
  return files.length > 0 ? moved : undefined;
}

/**
 * The options that change when paths start from `root`, as a library cannot change the working directory.
 * Globs that match nothing there stay, since TypeORM reads those of an ormconfig from the working directory.
 */
export async function pathsFrom(
  root: string,
  options: DataSourceOptions,
): Promise<Record<string, unknown>> {
  const changes: Record<string, unknown> = {};
  if (root === process.cwd()) return changes;
  for (const name of LISTS) {
    const moved = await listIn(root, Reflect.get(options, name));
    if (moved) changes[name] = moved;
  }
  const file = fileOptionOf(options);
  if (file) changes[file.name] = resolve(root, file.path);
  return changes;
}

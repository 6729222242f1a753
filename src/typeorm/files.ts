import { existsSync } from 'node:fs';
import { dirname } from 'node:path';
import { importOrRequireFile } from 'typeorm/util/ImportUtils.js';

/** Loads a file as TypeORM loads an entity's, so that both get the same classes. */
export async function importAsTypeorm(path: string): Promise<unknown> {
  const [exports] = (await importOrRequireFile(path)) as [unknown, string];
  return exports;
}

type Glob = (patterns: readonly string[], options: object) => Promise<string[]>;

/** A file or folder on the walk of `glob`. */
interface Walked {
  parent?: Walked;
  fullpath(): string;
  isSymbolicLink(): boolean;
  realpathSync(): Walked | undefined;
}

const NEGATION = /^!(?!\()/;

/** What `tinyglobby` reads into a pattern: `(a|b)` is a choice, `[id]` may be a name, and a folder is all below it. */
function spelledOut(pattern: string): string[] {
  const path = pattern.replace(/\/$/, '');
  const readings = [path.replace(/(?<![\\?*+@!])\(/g, '@('), path.replace(/(?<!\\)\[/g, '\\[')];
  return readings.flatMap((one) => (one.endsWith('*') ? [one] : [one, `${one}/**/*`]));
}

function leadsInCircle(link: Walked): boolean {
  if (!link.isSymbolicLink()) return false;
  for (let above = link.parent; above; above = above.parent)
    if (above.realpathSync() === link.realpathSync()) return true;
  return false;
}

function withFolders(path: string): string[] {
  return path === dirname(path) ? [path] : [path, ...withFolders(dirname(path))];
}

/** Gets from `glob` the files that `tinyglobby` finds, so a pattern means the same with each TypeORM. */
async function asTinyglobby(glob: Glob, patterns: readonly string[]): Promise<string[]> {
  const walk = (
    some: string[],
    nodir: boolean,
    childrenIgnored: typeof leadsInCircle,
  ): Promise<string[]> =>
    glob(some.flatMap(spelledOut), {
      ...{ absolute: true, follow: true, nocase: false, nodir },
      ignore: { childrenIgnored },
    });
  const wanted = patterns.filter((pattern) => pattern && !NEGATION.test(pattern));
  const found = (await walk(wanted, true, leadsInCircle)).filter((file) => existsSync(file));

  // The option `ignore` reads patterns differently, so what they leave out is walked too, as far as it holds a match.
  const unwanted = patterns.filter((one) => NEGATION.test(one)).map((one) => one.slice(1));
  const onTheWay = new Set([process.cwd(), ...found].flatMap(withFolders));
  const leftOut = new Set(await walk(unwanted, false, (path) => !onTheWay.has(path.fullpath())));
  return found.filter((file) => !withFolders(file).some((path) => leftOut.has(path)));
}

/**
 * The files that match, by the library that TypeORM finds entities with: `tinyglobby` in 1.x, `glob` in 0.3.
 * TypeORM's own `util/ImportUtils.js` requires these names, so they are found also where only TypeORM may see them.
 */
export async function globAsTypeorm(patterns: readonly string[]): Promise<string[]> {
  const { dependencies } = (await importAsTypeorm('../package.json')) as { dependencies: object };
  const name = 'glob' in dependencies ? 'glob' : 'tinyglobby';
  const { glob } = (await importAsTypeorm(name)) as { glob: Glob };
  return name === 'glob' ? asTinyglobby(glob, patterns) : glob(patterns, { absolute: true });
}

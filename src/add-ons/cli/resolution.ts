import { readFileSync, realpathSync, statSync } from 'node:fs';
import { createRequire, isBuiltin } from 'node:module';
import { dirname, isAbsolute, join, resolve } from 'node:path';
import { fileURLToPath, pathToFileURL } from 'node:url';
import type TypeScript from 'typescript';
import { isRecord } from '../../values.js';

/** How a file asks for another, which is also the condition that it meets in a package's `exports`. */
export type Way = 'import' | 'require';

interface Package {
  folder: string;
  name?: string;
  type?: string;
  exports?: unknown;
  imports?: unknown;
}

const ENDINGS = ['.js', '.mjs', '.cjs', '.ts', '.tsx', '.mts', '.cts'];

function orNothing<T>(attempt: () => T): T | undefined {
  try {
    return attempt();
  } catch {
    return undefined;
  }
}

function fileAt(path: string): string | undefined {
  return orNothing(() => (statSync(path).isFile() ? realpathSync(path) : undefined));
}

function firstOf<T, R>(items: readonly T[], find: (item: T) => R | undefined): R | undefined {
  for (const item of items) {
    const found = find(item);
    if (found !== undefined) return found;
  }
  return undefined;
}

function packageIn(folder: string): Package | undefined {
  const file = fileAt(join(folder, 'package.json'));
  if (!file) return undefined;
  return { ...orNothing(() => JSON.parse(readFileSync(file, 'utf8')) as object), folder };
}

export function packageAround(path: string): Package | undefined {
  const folder = dirname(path);
  return folder === path ? undefined : (packageIn(folder) ?? packageAround(folder));
}

function targetsOf(entry: unknown, way: Way): string[] {
  if (typeof entry === 'string') return [entry];
  if (Array.isArray(entry)) return entry.flatMap((item) => targetsOf(item, way));
  return Object.entries(isRecord(entry) ? entry : {})
    .filter(([condition]) => ['node', way, 'default'].includes(condition))
    .flatMap(([, inner]) => targetsOf(inner, way));
}

/** In `paths`, `exports` and `imports` alike, the exact key wins, and then the longest start before a `*`. */
function mapped(map: unknown, name: string, way: Way): string[] | undefined {
  if (!isRecord(map)) return undefined;
  if (Object.hasOwn(map, name)) return targetsOf(map[name], way);
  const patterns = Object.keys(map)
    .filter((key) => key.includes('*'))
    .sort((one, other) => other.indexOf('*') - one.indexOf('*') || other.length - one.length);
  return firstOf(patterns, (key) => {
    const [start = '', end = ''] = key.split('*');
    if (!name.startsWith(start) || !name.slice(start.length).endsWith(end)) return undefined;
    const star = name.slice(start.length, name.length - end.length);
    return targetsOf(map[key], way).map((target) => target.replaceAll('*', () => star));
  });
}

/** Node 20 tells only what `require` would find from another file, so `exports` are read here. */
function fileOfPackage(name: string, parent: string, way: Way): string | undefined {
  const own = packageAround(parent);
  const among = (folder: string, targets: string[] = []): string | undefined =>
    firstOf(targets, (target) =>
      target.startsWith('.') ? fileAt(join(folder, target)) : fileOfPackage(target, parent, way),
    );
  if (name.startsWith('#')) return own && among(own.folder, mapped(own.imports, name, way));

  const [, packageName = '', rest = ''] = /^((?:@[^/]+\/)?[^/]+)(.*)/.exec(name) ?? [];
  const required = createRequire(parent).resolve;
  const found =
    own?.name === packageName && own.exports
      ? own
      : firstOf(required.paths(name) ?? [], (folder) => packageIn(join(folder, packageName)));
  if (!found) return undefined;
  const { folder, exports } = found;
  if (!exports) return rest ? fileAt(join(folder, rest)) : orNothing(() => required(name));
  const hasSubpaths = Object.keys(exports).some((key) => key.startsWith('.'));
  return among(folder, mapped(hasSubpaths ? exports : { '.': exports }, `.${rest}`, way));
}

/** Tries what TypeScript lets an import leave out or misname: the ending, `/index`, and `.js` for `.ts`. */
function fileNamed(name: string, parent: string, way: Way): string | undefined {
  const exactly = (spelling: string): string | undefined =>
    isAbsolute(spelling)
      ? fileAt(spelling)
      : firstOf([way, 'import'] as const, (as) => fileOfPackage(spelling, parent, as));
  const completed = [name, `${name}/index`].flatMap((start) => ENDINGS.map((end) => start + end));
  return (
    firstOf([name, ...completed], exactly) ??
    orNothing(() => createRequire(parent).resolve(name)) ??
    firstOf(['.$1ts', '.$1tsx'], (ending) => exactly(name.replace(/\.([cm]?)jsx?$/, ending)))
  );
}

function spellingsOf(
  specifier: string,
  parent: string,
  options: TypeScript.CompilerOptions,
): string[] {
  if (specifier.startsWith('file:')) return [fileURLToPath(specifier)];
  if (/^\.\.?(\/|$)/.test(specifier)) {
    const namesFolder = /(^|\/)\.{0,2}$/.test(specifier);
    const path = resolve(dirname(parent), specifier) + (namesFolder ? '/' : '');
    // An ES module writes a URL, which may have a query or a `%20`.
    return [
      path,
      orNothing(() => fileURLToPath(new URL(specifier, pathToFileURL(parent)))) ?? path,
    ];
  }
  // Without `baseUrl`, `paths` start at the tsconfig.json that holds them, which may be an extended one.
  const { baseUrl, pathsBasePath, paths } = options as Record<string, string | undefined>;
  const aliases = mapped(paths, specifier, 'import') ?? (baseUrl ? [specifier] : []);
  return [...aliases.map((alias) => resolve(baseUrl ?? pathsBasePath ?? '', alias)), specifier];
}

/** The real path of the file that `parent` means, or the specifier itself where it names no file. */
export function resolveModule(
  specifier: string,
  parent: string,
  way: Way,
  options: TypeScript.CompilerOptions,
): string {
  if (isBuiltin(specifier) || /^(node|data):/.test(specifier)) return specifier;
  const found = firstOf(spellingsOf(specifier, parent, options), (name) =>
    fileNamed(name, parent, way),
  );
  if (found) return found;
  throw Object.assign(new Error(`Cannot find module '${specifier}' from ${parent}`), {
    code: 'MODULE_NOT_FOUND',
  });
}

import { existsSync, statSync } from 'node:fs';
import { basename, resolve } from 'node:path';
import type { DataSource } from 'typeorm';
import { invalidArgument, missingSetup } from '../../errors.js';
import { shared } from '../../shared-state.js';
import { globAsTypeorm, importAsTypeorm } from '../../typeorm/files.js';
import { isRecord } from '../../values.js';

/**
 * Where seeders and factories are, for the options of a data source.
 *
 * @example
 * const options: DataSourceOptions & SeedingOptions = { type: 'postgres', seeds: ['src/seeds/*.ts'] };
 */
export interface SeedingOptions {
  /** Globs, or seeder classes. */
  seeds?: readonly (string | (new () => object))[];
  factories?: readonly string[];
}

/** The command replaces this where it has to compile TypeScript itself. */
export const loader = shared('fileLoader', () => ({ load: importAsTypeorm }));

const byName = new Intl.Collator('en', { numeric: true });

/** Sorted by file name, with 2 before 10. */
export async function filesOf(patterns: readonly string[]): Promise<string[]> {
  // A path may hold characters that a glob gives a meaning, as a folder named "app (old)" does.
  const isFile = (pattern: string): boolean => existsSync(pattern) && statSync(pattern).isFile();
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

export async function loadFiles(what: string, patterns: readonly string[]): Promise<unknown[]> {
  if (patterns.length === 0) return [];
  const files = await filesOf(patterns);
  if (files.length === 0)
    throw missingSetup(`No ${what} match ${patterns.join(', ')} in ${process.cwd()}.`);
  const exported: unknown[] = [];
  for (const file of files) exported.push(...exportsOf(await loader.load(file)));
  return exported;
}

/** From the environment, or else from the options of the data source. */
export function configured(
  dataSource: DataSource | undefined,
  what: keyof SeedingOptions,
): unknown[] {
  const variable = process.env[`TYPEORM_SEEDING_${what.toUpperCase()}`]?.trim();
  // Not at the commas of `*.{ts,js}`.
  if (variable)
    return variable
      .split(/,(?![^{]*\})/)
      .map((pattern) => pattern.trim())
      .filter(Boolean);
  return [(dataSource?.options as SeedingOptions | undefined)?.[what] ?? []].flat();
}

export async function loadFactories(
  dataSource: DataSource | undefined,
  given?: unknown,
): Promise<void> {
  const patterns = given === undefined ? configured(dataSource, 'factories') : [given].flat();
  const wrong = patterns.findIndex((pattern) => typeof pattern !== 'string');
  if (wrong >= 0) throw invalidArgument('factories', 'globs', patterns[wrong]);
  await loadFiles('factories', patterns as string[]);
}

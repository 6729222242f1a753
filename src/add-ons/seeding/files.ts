import type { DataSource } from 'typeorm';
import { invalidArgument, missingSetup } from '../../errors.js';
import { exportsOf, filesOf, loader } from '../app-files/index.js';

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

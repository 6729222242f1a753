import type { DataSource } from 'typeorm';
import { invalidArgument, missingSetup } from '../../errors.js';
import { factory } from './factory.js';
import { seedRandom } from './faker.js';
import { loadFactories, loadFiles } from './files.js';
import {
  type BaseSeeder,
  inOrder,
  isSeederClass,
  type Seeder,
  type SeederClass,
} from './seeder.js';
import { currentDataSource, inOneTransaction, knownDataSource, opened } from './session.js';

export interface RunOptions {
  /** That of `useSeeding` unless given. */
  dataSource?: DataSource;
  /** Makes faker give the same data in each run. */
  randomSeed?: number;
  /** Makes the instance of a seeder, as a container of dependencies does. */
  resolver?: (seeder: SeederClass) => Seeder | BaseSeeder;
  /** Is awaited after each seeder, before the run commits. */
  onEachComplete?: (seeder: SeederClass) => unknown;
}

/** The classes among `given` and then those of its globs, in the order in which they run. */
export async function seedersIn(given: readonly unknown[]): Promise<SeederClass[]> {
  const wrong = given.findIndex((item) => typeof item !== 'string' && typeof item !== 'function');
  if (wrong >= 0) throw invalidArgument('Seeding', 'seeder classes or globs', given[wrong]);
  const patterns = given.filter((item) => typeof item === 'string');
  const found = (await loadFiles('seeders', patterns)).filter(isSeederClass);
  if (patterns.length > 0 && found.length === 0) {
    throw missingSetup(
      `No file of ${patterns.join(', ')} exports a class with a run() or a seed() method.`,
    );
  }
  // A class that others extend is there to be extended.
  const concrete = found.filter((base) => !found.some((other) => other.prototype instanceof base));
  return inOrder([
    ...new Set([
      ...(given.filter((item) => typeof item === 'function') as SeederClass[]),
      ...concrete,
    ]),
  ]);
}

interface Hooks extends Pick<RunOptions, 'resolver' | 'onEachComplete'> {
  /** For a report of each. */
  around?: (name: string, run: () => unknown) => unknown;
}

/** Runs seeders in one transaction, if there is a data source to hold it. */
export function runInOrder(
  dataSource: DataSource | undefined,
  seeders: readonly SeederClass[],
  { around = (_, run) => run(), resolver = (seeder) => new seeder(), onEachComplete }: Hooks,
): Promise<unknown> {
  const runAll = async (): Promise<unknown> => {
    let result: unknown;
    for (const seeder of seeders) {
      const instance = resolver(seeder) as Partial<Seeder & BaseSeeder> | undefined;
      const method = (instance?.run ?? instance?.seed)?.bind(instance);
      if (!method)
        throw missingSetup(`The seeder ${seeder.name} has no run() and no seed() method.`);
      result = await around(seeder.name, () => method(factory, dataSource as DataSource));
      await onEachComplete?.(seeder);
    }
    return result;
  };
  return dataSource ? inOneTransaction(dataSource, runAll) : runAll();
}

/** With `mayLackSource`, seeders that bring their own data source also run where none is known. */
export async function run(
  given: readonly unknown[],
  { dataSource, randomSeed, resolver, onEachComplete }: RunOptions,
  mayLackSource = false,
): Promise<unknown> {
  if (dataSource) await loadFactories(dataSource);
  const seeders = await seedersIn(given);
  let source: DataSource | undefined;
  if (dataSource) source = await opened(dataSource);
  else if (!mayLackSource || knownDataSource()) source = await currentDataSource();
  seedRandom(randomSeed);
  return runInOrder(source, seeders, { resolver, onEachComplete });
}

/**
 * Runs one seeder in a transaction, and returns what it returned.
 *
 * @example
 * await runSeeder(UserSeeder);
 */
export function runSeeder(seeder: SeederClass, options: RunOptions = {}): Promise<unknown> {
  return run([seeder], options);
}

/**
 * Seeders, as classes or globs, to run in one transaction: in their declared order, then by file name.
 *
 * @example
 * await forSeeders(['src/seeds/*.ts']).run();
 */
export function forSeeders(seeders: readonly (SeederClass | string)[]): {
  run(options?: RunOptions): Promise<void>;
} {
  return {
    async run(options = {}) {
      await run([seeders].flat(), options);
    },
  };
}

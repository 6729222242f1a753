import type { DataSource } from 'typeorm';
import { dialectOf } from '../../dialects/dialect.js';
import {
  configured,
  loadFactories,
  runInOrder,
  seedersIn,
  seedRandom,
  session,
} from '../seeding/internal.js';
import { oneLine, withProgress } from './terminal.js';

function countSince(before: number): string {
  return `${(session.saved - before).toLocaleString('en')} rows by factories`;
}

async function reporting(dataSource: DataSource, name: string, run: () => unknown): Promise<void> {
  const [start, before] = [performance.now(), session.saved];
  try {
    await withProgress(name, run, () => countSince(before));
  } catch (cause) {
    const limit = dialectOf(dataSource) === 'mysql' ? ', unless DDL or clear() committed it' : '';
    throw new Error(`${name} failed, and the run was rolled back${limit}: ${oneLine(cause)}`, {
      cause,
    });
  }
  console.log(
    `${name}: ${countSince(before)}, ${((performance.now() - start) / 1000).toFixed(1)} s`,
  );
}

/** Finds all that can be wrong before the database is touched, and returns the run. */
export async function prepareSeeding(
  dataSource: DataSource,
  names: readonly string[] | undefined,
  randomSeed: string | undefined,
): Promise<() => Promise<void>> {
  const given = configured(dataSource, 'seeds');
  if (given.length === 0) {
    throw new Error(
      'No seeders are named. Set "seeds" in the options of the data source, or TYPEORM_SEEDING_SEEDS.',
    );
  }
  // Before the files are loaded, which may use faker too.
  seedRandom(
    randomSeed !== undefined && /^\s*-?\d+\s*$/.test(randomSeed) ? Number(randomSeed) : randomSeed,
  );
  await loadFactories(dataSource);
  const all = await seedersIn(given);
  const unknown = names?.find((name) => !all.some((seeder) => seeder.name === name));
  if (unknown !== undefined)
    throw new Error(
      `There is no seeder "${unknown}". Found: ${all.map(({ name }) => name).join(', ')}.`,
    );

  return async () => {
    await runInOrder(
      dataSource,
      all.filter(({ name }) => names?.includes(name) ?? true),
      { around: (name, run) => reporting(dataSource, name, run) },
    );
    console.log('Seeded.');
  };
}

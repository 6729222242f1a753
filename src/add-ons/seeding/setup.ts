import type { Faker } from '@faker-js/faker';
import type { DataSource } from 'typeorm';
import { checkOptions } from '../../options.js';
import { usualFiles } from '../app-files/index.js';
import { buildSchema } from '../database/internal.js';
import { impliedSource, namedSource, namesPlace, type SourceOptions } from './chosen-source.js';
import { seedRandom, useFaker } from './faker.js';
import { configured, loadFactories } from './files.js';
import { noteUse, opened, session } from './session.js';

interface SetupOptions extends SourceOptions {
  /** Globs of files that call `define`. */
  factories?: readonly string[];
  /** Makes faker give the same data in each run. */
  randomSeed?: number;
  /** In place of the default one, as for another locale. */
  faker?: Faker;
}

const NAMES = [
  'dataSource',
  'root',
  'configName',
  'connection',
  'factories',
  'randomSeed',
  'faker',
];

/** Factories that only make need no data source, so a call that has its factories works without one. */
async function useUsualSource(): Promise<void> {
  if (Object.values(usualFiles(process.cwd())).flat().length === 0) return;
  try {
    session.dataSource = await impliedSource('useSeeding()');
  } catch (error) {
    if (configured(undefined, 'factories').length === 0) throw error;
    process.emitWarning((error as Error).message, {
      type: 'ScopekitWarning',
      code: 'MISSING_SETUP',
    });
  }
}

/**
 * Chooses the data source that factories save to, and loads the factories.
 *
 * @example
 * beforeAll(() => useSeeding({ dataSource, randomSeed: 1 }));
 */
export async function useSeeding(options: SetupOptions = {}): Promise<void> {
  const owner = 'useSeeding()';
  const { dataSource, factories, randomSeed, faker } = options;
  if (!dataSource) checkOptions(options, { owner, names: NAMES, code: 'INVALID_ARGUMENT' });
  useFaker(faker);
  if (dataSource || namesPlace(options)) session.dataSource = await namedSource(owner, options);
  else if (Object.keys(options).length === 0 && !session.dataSource) await useUsualSource();
  else if ('dataSource' in options && !session.dataSource) noteUse(undefined);
  await loadFactories(session.dataSource, factories);
  seedRandom(randomSeed);
}

/**
 * Drops every table, and builds the schema anew: by the migrations if there are any, and else from the entities.
 *
 * @example
 * beforeEach(() => useRefreshDatabase({ dataSource }));
 */
export async function useRefreshDatabase(options: SourceOptions = {}): Promise<DataSource> {
  const owner = 'useRefreshDatabase()';
  // Any other key may be an attempt to name the database.
  if (!options.dataSource)
    checkOptions(options, { owner, names: NAMES, code: 'INVALID_ARGUMENT', others: 'refuse' });
  // Nor does a `dataSource` that is undefined by mistake stand for the one in the app's file.
  const isNamed =
    !!options.dataSource || namesPlace(options) || ('dataSource' in options && !session.dataSource);
  const source = await opened(await (isNamed ? namedSource(owner, options) : impliedSource(owner)));
  session.dataSource = source;
  await buildSchema(source, () => source.dropDatabase());
  return source;
}

/** Closes the data source of `useSeeding`, and any other that was found in a file. Their rows stay. */
export async function tearDownDatabase(): Promise<void> {
  const all = new Set([session.dataSource, ...session.found.keys()]);
  session.dataSource = undefined;
  session.found.clear();
  for (const dataSource of all) if (dataSource?.isInitialized) await dataSource.destroy();
}

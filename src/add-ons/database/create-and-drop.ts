import { DataSource, type DataSourceOptions } from 'typeorm';
import { UNTOUCHED } from '../../dialects/servers/database.js';
import { databaseOf } from '../../dialects/servers/database-servers.js';
import { ScopekitError } from '../../errors.js';
import { checkOptions } from '../../options.js';
import { buildConnectionOptions } from './connection-options.js';

interface CreateOptions {
  /** Leaves a database that is there alone, where it would otherwise be an error. */
  ifNotExist?: boolean;
  /** PostgreSQL's encoding, or MySQL's character set. */
  characterSet?: string;
  /** MySQL's collation. */
  charset?: string;
  /** The database to connect to meanwhile. On PostgreSQL it is `postgres` unless given. */
  initialDatabase?: string;
  /** Builds the tables of the entities, if the database is new. */
  synchronize?: boolean;
}

interface DropOptions extends Pick<CreateOptions, 'initialDatabase'> {
  /** Makes it no error that the database is not there. */
  ifExist?: boolean;
}

const OPTION_NAMES = [
  'ifNotExist',
  'ifExist',
  'characterSet',
  'charset',
  'initialDatabase',
  'synchronize',
];

/** An `undefined` that was passed is a mistake, and does not stand for the app's usual database. */
type Target = [dataSourceOptions: DataSourceOptions] | [];

async function optionsOf(
  call: string,
  options: unknown,
  target: Target,
): Promise<DataSourceOptions> {
  if (target.length !== 0) return target[0];
  // Any other key may be an attempt to name the database.
  const owner = `${call} without a data source's options as its second argument`;
  checkOptions(options, { owner, names: OPTION_NAMES, code: 'INVALID_ARGUMENT', others: 'refuse' });
  return buildConnectionOptions();
}

async function synchronize(options: DataSourceOptions): Promise<void> {
  const dataSource = await new DataSource({ ...options, ...UNTOUCHED }).initialize();
  await dataSource.synchronize().finally(() => dataSource.destroy());
}

/**
 * Creates the database that a data source's options name, or else those in the app's file. Returns whether it is new.
 *
 * @example
 * await createDatabase({ ifNotExist: true }, dataSource.options);
 */
export function createDatabase(options?: CreateOptions): Promise<boolean>;
export function createDatabase(
  options: CreateOptions | undefined,
  dataSourceOptions: DataSourceOptions,
): Promise<boolean>;
export async function createDatabase(options?: CreateOptions, ...target: Target): Promise<boolean> {
  const dataSourceOptions = await optionsOf('createDatabase()', options, target);
  const database = databaseOf(dataSourceOptions, options?.initialDatabase);
  if (!(await database.create(options ?? {}))) {
    if (options?.ifNotExist) return false;
    throw new ScopekitError(
      'DATABASE_EXISTS',
      `The database "${database.name}" ${database.place} exists. Pass ifNotExist to allow that.`,
    );
  }
  try {
    if (options?.synchronize) await synchronize(dataSourceOptions);
  } catch (error) {
    // The next call would take half a schema for a whole one.
    await database.drop().catch(() => undefined);
    throw error;
  }
  return true;
}

/**
 * Drops the database that a data source's options name, or else those in the app's file, with all that it holds.
 * Returns whether it was there.
 *
 * @example
 * await dropDatabase({ ifExist: true }, dataSource.options);
 */
export function dropDatabase(options?: DropOptions): Promise<boolean>;
export function dropDatabase(
  options: DropOptions | undefined,
  dataSourceOptions: DataSourceOptions,
): Promise<boolean>;
export async function dropDatabase(options?: DropOptions, ...target: Target): Promise<boolean> {
  const dataSourceOptions = await optionsOf('dropDatabase()', options, target);
  const database = databaseOf(dataSourceOptions, options?.initialDatabase);
  const dropped = await database.drop();
  if (dropped || options?.ifExist) return dropped;
  throw new ScopekitError(
    'MISSING_DATABASE',
    `There is no database "${database.name}" ${database.place}. Pass ifExist to allow that.`,
  );
}

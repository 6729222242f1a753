import type { DataSource } from 'typeorm';
import { invalidArgument, missingSetup, ScopekitError } from '../../errors.js';
import { defaultConnection } from '../../typeorm/default-connection.js';
import { ambientDataSource } from '../../typeorm/runners/ambient-runner.js';
import { checkedPlace, configFile, dataSourceIn, type Place } from '../app-files/index.js';
import { noteUse, opened, session } from './session.js';

export interface SourceOptions extends Place {
  /** Is initialized if it is not yet. Without one, the app's file is read. */
  dataSource?: DataSource;
}

export function namesPlace({ root, configName, connection }: Place): boolean {
  return [root, configName, connection].some((value) => value !== undefined);
}

async function foundAt(call: string, given: Place): Promise<DataSource> {
  const place = checkedPlace(call, given);
  const remedy = 'Pass { dataSource } or { configName } to useSeeding or useRefreshDatabase.';
  const dataSource = await dataSourceIn(configFile(place.root, place.configName, remedy), place);
  if (!session.found.has(dataSource)) session.found.set(dataSource, undefined);
  return dataSource;
}

/** The data source that a call names. Only one that is given as such is opened. */
export async function namedSource(call: string, options: SourceOptions): Promise<DataSource> {
  const { dataSource: given } = options;
  // If this fails, or is not awaited, a call without options must not go on with another database.
  noteUse(undefined);
  session.dataSource = undefined;
  if (given && namesPlace(options)) {
    throw new ScopekitError(
      'INVALID_ARGUMENT',
      `${call} takes a dataSource, or root, configName and connection, but not both.`,
    );
  }
  if (!given && !namesPlace(options)) throw invalidArgument(call, 'a DataSource', given);
  const dataSource = given ? await opened(given) : await foundAt(call, options);
  noteUse(dataSource);
  return dataSource;
}

/** For a call that names none: the one in use, or else the app's usual one, unless another has been in use. */
export async function impliedSource(call: string): Promise<DataSource> {
  const inUse = ambientDataSource() ?? session.dataSource;
  if (inUse) return inUse;
  const dataSource = defaultConnection() ?? (await foundAt(call, {}));
  const { last } = session;
  if (last?.folder !== process.cwd() || last.dataSource === dataSource) return dataSource;
  throw missingSetup(
    `${call} names no data source, and an earlier call named another than the usual one. Name it again, here or in useSeeding.`,
  );
}

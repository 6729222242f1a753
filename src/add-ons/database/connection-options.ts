import type { DataSourceOptions } from 'typeorm';
import { UNTOUCHED } from '../../dialects/servers/database.js';
import { checkOptions } from '../../options.js';
import { checkedPlace, configFile, optionsIn, type Place } from '../app-files/index.js';

interface BuildOptions extends Pick<Place, 'root' | 'configName'> {
  /** The name of the connection, among several in the file. */
  name?: string;
  /** Turns off `synchronize`, `dropSchema`, `migrationsRun` and the subscribers. */
  buildForCommand?: boolean;
}

/**
 * Reads the options of the app's data source from its file, and connects to nothing.
 *
 * @example
 * await dropDatabase({ ifExist: true }, await buildConnectionOptions({ name: 'test' }));
 */
export async function buildConnectionOptions(
  options: BuildOptions = {},
): Promise<DataSourceOptions> {
  const owner = 'buildConnectionOptions()';
  const names = ['name', 'configName', 'root', 'buildForCommand'];
  checkOptions(options, { owner, names, code: 'INVALID_ARGUMENT', others: 'refuse' });
  const place = checkedPlace(owner, { ...options, connection: options.name });
  const remedy = 'Name the file: buildConnectionOptions({ configName }).';
  const found = await optionsIn(configFile(place.root, place.configName, remedy), place);
  return options.buildForCommand ? { ...found, ...UNTOUCHED, subscribers: [] } : found;
}

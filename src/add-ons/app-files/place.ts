import { resolve } from 'node:path';
import { invalidArgument } from '../../errors.js';

/** Says which of an app's data sources is meant. */
export interface Place {
  /** The folder that the file, and the paths in it, start from. The working directory unless given. */
  root?: string;
  /** The file that holds the data source or its options. `data-source` or `ormconfig` unless given. */
  configName?: string;
  /** Its name, among several in that file. */
  connection?: string;
}

/** An empty text is most likely a variable that was not set, and must not stand for the usual database. */
export function checkedPlace(call: string, place: Place): Place & { root: string } {
  const { root, configName, connection } = place;
  const wrong = [root, configName, connection].filter(
    (value: unknown) => value !== undefined && (typeof value !== 'string' || !value.trim()),
  );
  if (wrong.length > 0)
    throw invalidArgument(call, 'a folder, a file and a connection by name', wrong[0]);
  return { root: resolve(root ?? ''), configName, connection };
}

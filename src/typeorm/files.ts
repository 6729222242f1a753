import { importOrRequireFile } from 'typeorm/util/ImportUtils.js';

/** Loads a file as TypeORM loads an entity's, so that both get the same classes. */
export async function importAsTypeorm(path: string): Promise<unknown> {
  const [exports] = (await importOrRequireFile(path)) as [unknown, string];
  return exports;
}

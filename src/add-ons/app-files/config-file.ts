import { resolve } from 'node:path';
import { missingSetup } from '../../errors.js';
import { isFile } from './modules.js';

const READABLE = ['.ts', '.js', '.mts', '.mjs', '.cts', '.cjs', '.json'];
/** TypeORM 0.2 read these too, so one of them may be the file that is meant. */
const UNREADABLE = ['.env', '.yml', '.yaml', '.xml'];

function existing(root: string, name: string, endings: readonly string[]): string[] {
  return endings.map((ending) => resolve(root, name + ending)).filter(isFile);
}

/** The files that are looked at when none is named. */
export function usualFiles(root: string): { dataSources: string[]; ormconfigs: string[] } {
  return {
    dataSources: ['data-source', 'src/data-source'].flatMap((name) =>
      existing(root, name, ['.ts', '.js']),
    ),
    ormconfigs: existing(root, 'ormconfig', [...READABLE, ...UNREADABLE]),
  };
}

function candidates(root: string, name: string | undefined): string[] {
  if (name === undefined) return Object.values(usualFiles(root)).flat();
  const exact = existing(root, name, ['']);
  return exact.length > 0 ? exact : existing(root, name, [...READABLE, ...UNREADABLE]);
}

/** The one file that holds the data source. Of several none is preferred, as they may name different databases. */
export function configFile(root: string, name: string | undefined, remedy: string): string {
  const found = candidates(root, name);
  const [file] = found;
  if (file === undefined) {
    throw missingSetup(
      name === undefined
        ? `There is no data-source.ts or .js, also in src, and no ormconfig in ${root}. ${remedy}`
        : `There is no file ${resolve(root, name)}.`,
    );
  }
  if (found.length > 1)
    throw missingSetup(`The data source may be in ${found.join(' or ')}. ${remedy}`);
  if (UNREADABLE.some((ending) => file.endsWith(ending)))
    throw missingSetup(`${file} cannot be read. Write it as JSON, JavaScript or TypeScript.`);
  return file;
}

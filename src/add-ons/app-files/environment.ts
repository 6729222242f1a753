import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { parseEnv } from 'node:util';
import type { DataSourceOptions } from 'typeorm';
import { missingSetup } from '../../errors.js';
import { isFile } from './modules.js';

// TypeORM's reader of an ormconfig loads `.env` first, and lets TYPEORM_* variables replace the file. We do
// neither, so an app that relies on that would reach another database here than it always has.

const REPLACING = ['TYPEORM_URL', 'TYPEORM_CONNECTION'];
const IMPORTS_OWN_FILE = /\b(?:require|import|from)\s*\(?\s*['"]\./;

function unloadedVariable(file: string, root: string): string | undefined {
  const path = join(root, '.env');
  if (!isFile(path)) return undefined;
  const code = file.endsWith('.json') ? '' : readFileSync(file, 'utf8');
  return Object.keys(parseEnv(readFileSync(path, 'utf8')))
    .filter((name) => process.env[name] === undefined)
    .find((name) => REPLACING.includes(name) || code.includes(name) || IMPORTS_OWN_FILE.test(code));
}

function agreesWithVariables(options: DataSourceOptions): boolean {
  const given = options as object as Partial<Record<string, string | number>>;
  const { env } = process;
  if (env.TYPEORM_URL) return given.url === env.TYPEORM_URL;
  if (!env.TYPEORM_CONNECTION) return true;
  return (
    given.url === undefined &&
    ['database', 'host', 'port'].every((name) =>
      [undefined, String(given[name])].includes(env[`TYPEORM_${name.toUpperCase()}`]),
    )
  );
}

/** For plain options, after their file has run. */
export function assertEnvironmentAgrees(
  file: string,
  root: string,
  options: DataSourceOptions,
): void {
  const unloaded = unloadedVariable(file, root);
  if (unloaded !== undefined) {
    throw missingSetup(
      `${join(root, '.env')} sets ${unloaded}, but is not loaded, so ${file} may name another database than you mean. Load it first, as with "import 'dotenv/config'" or "node --env-file=.env".`,
    );
  }
  if (agreesWithVariables(options)) return;
  throw missingSetup(
    `The TYPEORM_* variables name another database than ${file} does. Unset them, or let the file read them.`,
  );
}

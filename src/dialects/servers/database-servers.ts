import { resolve } from 'node:path';
import { DataSource, type DataSourceOptions } from 'typeorm';
import { invalidArgument, ScopekitError } from '../../errors.js';
import { type Creation, type Database, UNTOUCHED } from './database.js';
import { fileDatabase } from './database-files.js';

/** What the options of the supported drivers have between them. */
interface Options {
  type: string;
  url?: string;
  host?: string;
  port?: number;
  database?: unknown;
  location?: string;
  key?: string;
  schema?: string;
  charset?: string;
  replication?: { master: Partial<Options> };
}

const SQLITE_TYPES = ['sqlite', 'better-sqlite3', 'sqljs'];

/** The start, the host, the name and the rest. Not by `URL`, which refuses passwords that the drivers take. */
const URL_PARTS = /^([^/]*\/\/(?:[^/]*@)?([^/?]*))(?:\/([^?]*))?(.*)$/s;

function setting(option: string, value: string): string {
  if (/^[\w-]+$/.test(value)) return `'${value}'`;
  throw invalidArgument(option, 'a name such as "UTF8"', value);
}

const POSTGRES = {
  quote: (name: string): string => `"${name.replaceAll('"', '""')}"`,
  // It would cut a longer name, and so reach another database.
  fits: (name: string): boolean => Buffer.byteLength(name) <= 63,
  exists: 'SELECT 1 FROM pg_database WHERE datname = $1',
  // template1 can be copied only in its own encoding.
  clauses: ({ characterSet }: Creation): string =>
    characterSet ? ` ENCODING ${setting('characterSet', characterSet)} TEMPLATE template0` : '',
};

const MYSQL = {
  quote: (name: string): string => `\`${name.replaceAll('`', '``')}\``,
  fits: (name: string): boolean => name.length <= 64,
  exists:
    'SELECT 1 FROM information_schema.schemata WHERE schema_name = ? AND (@@lower_case_table_names > 0 OR BINARY schema_name = ?)',
  // As in TypeORM's options, `charset` is a collation or a character set.
  clauses({ characterSet, charset }: Creation): string {
    const collation = charset?.includes('_') ? charset : undefined;
    const set = characterSet ?? (collation ? undefined : charset);
    return `${set ? ` CHARACTER SET ${setting('characterSet', set)}` : ''}${collation ? ` COLLATE ${setting('charset', collation)}` : ''}`;
  },
};

function serverDatabase(given: Options, initialDatabase: string | undefined): Database {
  const options = { ...given, ...given.replication?.master, replication: undefined };
  const isPostgres = options.type === 'postgres';
  const sql = isPostgres ? POSTGRES : MYSQL;
  const [, start, host, path, rest = ''] = URL_PARTS.exec(options.url ?? '') ?? [];
  // The URL wins, as in TypeORM. pg decodes its name, and for MySQL TypeORM does not.
  const name = path ? (isPostgres ? decodeURI(path) : path) : options.database;
  if (typeof name !== 'string' || !name || !sql.fits(name)) {
    throw invalidArgument(
      'The data source',
      'the name of a database, of at most 63 characters',
      name,
    );
  }

  const connected = async <T>(
    database: string | undefined,
    body: (server: DataSource) => Promise<T>,
  ): Promise<T> => {
    const url =
      start &&
      `${start}${database ? `/${isPostgres ? encodeURI(database) : database}` : rest && '/'}${rest}`;
    const bare = {
      entities: [],
      subscribers: [],
      migrations: [],
      cache: undefined,
      installExtensions: false,
    };
    const server = await new DataSource({
      ...options,
      ...bare,
      ...UNTOUCHED,
      url,
      database,
    } as DataSourceOptions).initialize();
    return body(server).finally(() => server.destroy());
  };
  const first =
    initialDatabase ?? (isPostgres ? (name === 'postgres' ? 'template1' : 'postgres') : undefined);
  const exists = async (server: DataSource): Promise<boolean> =>
    (await server.query<unknown[]>(sql.exists, isPostgres ? [name] : [name, name])).length > 0;

  return {
    name,
    place: `on ${host ?? [options.host ?? 'localhost', options.port].filter(Boolean).join(':')}`,
    async create({ characterSet, charset = characterSet ? undefined : options.charset }) {
      const statement = `CREATE DATABASE ${sql.quote(name)}${sql.clauses({ characterSet, charset })}`;
      const created = await connected(first, async (server) => {
        if (await exists(server)) return false;
        return server.query(statement).then(
          () => true,
          // Another process may have been quicker.
          async (error: unknown) =>
            (await exists(server)) ? false : Promise.reject(error as Error),
        );
      });
      const { schema } = options;
      // TypeORM creates no schema for its tables.
      if (created && isPostgres && schema) {
        await connected(name, (own) =>
          own.query(`CREATE SCHEMA IF NOT EXISTS ${sql.quote(schema)}`),
        );
      }
      return created;
    },
    drop: () =>
      connected(first, async (server) => {
        const isThere = await exists(server);
        if (isThere) await server.query(`DROP DATABASE IF EXISTS ${sql.quote(name)}`);
        return isThere;
      }),
  };
}

/** The option that names the file of a SQLite database. Nothing for one in memory, or on a server. */
export function fileOptionOf(given: DataSourceOptions): { name: string; path: string } | undefined {
  const options = given as Options;
  if (!SQLITE_TYPES.includes(options.type)) return undefined;
  const name = options.type === 'sqljs' ? 'location' : 'database';
  const path = options[name] as string | undefined;
  return path && path !== ':memory:' ? { name, path } : undefined;
}

export function databaseOf(given: DataSourceOptions, initialDatabase?: string): Database {
  const options = given as Options | undefined;
  if (typeof options?.type !== 'string')
    throw invalidArgument('A database', 'the options of a data source', given);
  const { type, key } = options;
  if (['postgres', 'mysql', 'mariadb'].includes(type))
    return serverDatabase(options, initialDatabase);
  if (SQLITE_TYPES.includes(type)) {
    const file = fileOptionOf(given);
    return fileDatabase(file && resolve(file.path), Boolean(key));
  }
  throw new ScopekitError(
    'UNSUPPORTED_DATABASE',
    `Creating and dropping a database works on PostgreSQL, MySQL/MariaDB and SQLite, and not on ${type}.`,
  );
}

import 'reflect-metadata';
import { randomBytes } from 'node:crypto';
import { DataSource, FindOptionsUtils } from 'typeorm';
import { afterAll, afterEach, beforeAll, beforeEach, expect, inject } from 'vitest';

export const database = inject('database');
export const isTypeorm1 = 'getRelationJoinType' in FindOptionsUtils;

/** Options for a new, empty database, and the way to drop it. No other database is touched. */
async function createDatabase() {
  if (database === 'sqlite') return { options: { type: 'sqljs' }, drop: async () => {} };

  const url = new URL(process.env[`TEST_${database.toUpperCase()}_URL`]);
  const server = await new DataSource({ type: database, url: url.href }).initialize();
  const name = `scopekit_test_${randomBytes(6).toString('hex')}`;
  await server.query(`CREATE DATABASE ${name}${database === 'mysql' ? ' CHARSET utf8mb4' : ''}`);
  const [{ version }] = await server.query('SELECT version() AS version');
  url.pathname = name;
  return {
    options: { type: version.includes('MariaDB') ? 'mariadb' : database, url: url.href },
    async drop() {
      await server.query(`DROP DATABASE ${name}${database === 'postgres' ? ' WITH (FORCE)' : ''}`);
      await server.destroy();
    },
  };
}

/**
 * A database for the tests of one file. `before` runs ahead of the schema and `seed` after it; with `reset`, before each test, on
 * emptied tables. `statements` holds the SQL that the current test has sent. `owner` is `source`, unless that is under row-level security.
 */
export function useDatabase(entities, { before, seed, reset = false, ...options } = {}) {
  const db = { source: undefined, options: undefined, statements: [] };
  const ignore = () => {};
  const logger = {
    logQuery: (sql) => db.statements.push(sql),
    logQueryError: ignore,
    logQuerySlow: ignore,
    logSchemaBuild: ignore,
    logMigration: ignore,
    log: ignore,
  };
  let created, endSecurity;

  beforeAll(async () => {
    created = await createDatabase();
    db.options = { ...created.options, entities, logger, ...options };
    db.source = db.owner = await new DataSource(db.options).initialize();
    await before?.(db.source);
    await db.source.synchronize();
    if (!reset) await seed?.(db.source);
    if (inject('isSecured')) endSecurity = await (await import('./row-security.js')).secure(db);
  });
  beforeEach(async () => {
    if (reset) await seed?.(db.owner);
    db.statements.length = 0;
  });
  afterEach(async () => {
    if (reset) await emptyTables(db.owner);
  });
  afterAll(async () => {
    await endSecurity?.();
    await db.owner?.destroy();
    await created?.drop();
  });
  return db;
}

export async function emptyTables(source) {
  const tables = new Set(
    source.entityMetadatas
      .filter((entity) => entity.tableType !== 'view')
      .map((entity) => quoted(source, entity.tablePath)),
  );
  const checks = {
    postgres: [],
    mysql: ['SET FOREIGN_KEY_CHECKS = 0', 'SET FOREIGN_KEY_CHECKS = 1'],
    sqlite: ['PRAGMA foreign_keys = OFF', 'PRAGMA foreign_keys = ON'],
  }[database];
  const deletes = [...tables].map((table) => `DELETE FROM ${table}`);
  // PostgreSQL checks foreign keys at the end of a statement, so all goes into one.
  const statements =
    database === 'postgres'
      ? [`WITH ${deletes.map((sql, index) => `d${index} AS (${sql})`).join(', ')} SELECT 1`]
      : [checks[0], ...deletes, checks[1]];
  const runner = source.createQueryRunner();
  for (const sql of statements) await runner.query(sql);
  await runner.release();
}

function quoted(source, path) {
  return path
    .split('.')
    .map((name) => source.driver.escape(name))
    .join('.');
}

/** Writes rows by raw SQL, so that no test depends on the writes that it may be testing. */
export async function insertRows(source, table, rows) {
  for (const row of rows) {
    const columns = Object.keys(row).map((name) => source.driver.escape(name));
    const values = columns.map((_, index) => source.driver.createParameter('value', index));
    await source.query(
      `INSERT INTO ${quoted(source, table)} (${columns}) VALUES (${values})`,
      Object.values(row).map((value) => (typeof value === 'boolean' ? Number(value) : value)),
    );
  }
}

/** What is really in a table, read by raw SQL: a list of values for each row, sorted. */
export async function tableRows(source, table, ...columns) {
  const list = columns.map((name) => source.driver.escape(name));
  const rows = await source.query(`SELECT ${list} FROM ${quoted(source, table)} ORDER BY ${list}`);
  return rows.map((row) => (columns.length === 1 ? row[columns[0]] : Object.values(row)));
}

export const idsInOrder = (rows) => rows.map((row) => row.id);
export const ids = (rows) => idsInOrder(rows).sort((a, b) => a - b);

/** Asserts that a call throws or rejects with this code, and returns the error. */
export async function refused(call, code, message = '') {
  const error = await (async () => call())().then(
    () => undefined,
    (thrown) => thrown,
  );
  expect(error).toMatchObject({ name: 'ScopekitError', code });
  expect(error.message).toMatch(message);
  return error;
}

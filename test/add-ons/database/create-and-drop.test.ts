import { randomBytes } from 'node:crypto';
import { existsSync, mkdtempSync, readdirSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { DataSource, EntitySchema } from 'typeorm';
import { createDatabase, dropDatabase } from 'typeorm-scopekit/database';
import { afterAll, describe, expect, onTestFinished, test } from 'vitest';
import { database, refused } from '../../support/database.js';

const Note = new EntitySchema({ name: 'note', columns: { id: { type: 'int', primary: true } } });
const folder = mkdtempSync(join(tmpdir(), 'scopekit-databases-'));
afterAll(() => rmSync(folder, { recursive: true }));

/** The options of a database that does not exist, and is dropped after the test. */
function optionsFor({ ending = '', byUrl = false, ...more } = {}) {
  const name = `scopekit_test_${randomBytes(4).toString('hex')}${ending}`;
  let options = { type: 'sqljs', location: join(folder, name, 'data.sqlite'), autoSave: true };
  if (database !== 'sqlite') {
    const url = new URL(process.env[`TEST_${database.toUpperCase()}_URL`]);
    const { hostname: host, port, username, password } = url;
    url.pathname = name;
    options = {
      type: database,
      ...(byUrl
        ? { url: url.href }
        : { host, port: Number(port), username, password, database: name }),
    };
  }
  const all = { ...options, entities: [Note], ...more };
  onTestFinished(() => dropDatabase({ ifExist: true }, all));
  return all;
}

async function inside(options, sql) {
  const source = await new DataSource(options).initialize();
  return source.query(sql).finally(() => source.destroy());
}

test.each([
  ['from fields', {}],
  ['from a URL', { byUrl: true }],
  ['with a name that needs quotes', { ending: ` "a" \`b\`; é?` }],
])('creates and drops a database %s', async (_, how) => {
  const options = optionsFor(how);
  expect(await createDatabase({ synchronize: true }, options)).toBe(true);
  await inside(options, 'INSERT INTO note VALUES (1)');

  await refused(() => createDatabase({}, options), 'DATABASE_EXISTS');
  expect(
    await createDatabase(
      { ifNotExist: true, synchronize: true },
      { ...options, entities: [], dropSchema: true },
    ),
  ).toBe(false);
  expect(await inside(options, 'SELECT id FROM note')).toEqual([{ id: 1 }]);

  expect(await dropDatabase(undefined, options)).toBe(true);
  await refused(() => dropDatabase({}, options), 'MISSING_DATABASE');
  expect(await dropDatabase({ ifExist: true }, options)).toBe(false);
});

test('it has no tables unless asked, and is not left behind if they fail', async () => {
  const options = optionsFor({ synchronize: true });
  await createDatabase({}, options);
  await expect(inside({ ...options, synchronize: false }, 'SELECT id FROM note')).rejects.toThrow(
    /note/,
  );

  const Broken = new EntitySchema({
    name: 'broken',
    columns: { id: { type: 'int', primary: true, default: () => '((' } },
  });
  const failing = optionsFor({ entities: [Broken] });
  await expect(createDatabase({ synchronize: true }, failing)).rejects.toThrow(/syntax/);
  expect(await dropDatabase({ ifExist: true }, failing)).toBe(false);
});

describe.skipIf(database === 'sqlite')('on a server', () => {
  test('it gets its character set', async () => {
    const options = optionsFor();
    if (database === 'postgres') {
      await createDatabase({ characterSet: 'SQL_ASCII', initialDatabase: 'template1' }, options);
      expect(await inside(options, 'SHOW server_encoding')).toEqual([
        { server_encoding: 'SQL_ASCII' },
      ]);
    } else {
      await createDatabase({ characterSet: 'latin1', charset: 'latin1_bin' }, options);
      expect(await inside(options, 'SELECT @@collation_database AS name')).toEqual([
        { name: 'latin1_bin' },
      ]);
    }
  });

  test('of two at once, one creates it', async () => {
    const options = optionsFor();
    const results = await Promise.all(
      [1, 2].map(() => createDatabase({ ifNotExist: true }, options)),
    );
    expect(results.sort()).toEqual([false, true]);
  });

  test('a name that is missing or would be cut, and a setting that is SQL, are refused', async () => {
    const options = optionsFor();
    await refused(
      () => dropDatabase({}, { ...options, database: undefined }),
      'INVALID_ARGUMENT',
      'name of a database',
    );
    await refused(
      () => dropDatabase({}, { ...options, database: 'x'.repeat(65) }),
      'INVALID_ARGUMENT',
      'at most',
    );
    await refused(
      () => createDatabase({ characterSet: "UTF8' --" }, options),
      'INVALID_ARGUMENT',
      'characterSet',
    );
  });

  test.runIf(database === 'postgres')(
    'it gets its schema, and an escaped name is that of pg',
    async () => {
      const options = optionsFor({ byUrl: true, ending: ' é', schema: 'app' });
      await createDatabase({ synchronize: true }, options);
      expect(await inside(options, 'SELECT id FROM app.note')).toEqual([]);
    },
  );
});

test.runIf(database === 'sqlite')(
  'a file goes with its journals, unless it is no database',
  async () => {
    const options = { type: 'better-sqlite3', database: join(folder, 'own', 'data.db') };
    await createDatabase({}, options);
    writeFileSync(`${options.database}-wal`, '');
    await dropDatabase({}, options);
    expect(readdirSync(join(folder, 'own'))).toEqual([]);

    writeFileSync(options.database, 'notes that matter');
    await refused(() => dropDatabase({}, options), 'INVALID_ARGUMENT', 'no SQLite database');
    expect(existsSync(options.database)).toBe(true);
    await refused(() => createDatabase({}, { type: 'mssql' }), 'UNSUPPORTED_DATABASE', 'mssql');
  },
);

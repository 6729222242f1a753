import { existsSync } from 'node:fs';
import { join } from 'node:path';
import * as typeorm from 'typeorm';
import {
  define,
  factory,
  tearDownDatabase,
  useRefreshDatabase,
  useSeeding,
} from 'typeorm-scopekit/seeding';
import { afterEach, expect, onTestFinished, test } from 'vitest';
import { appFolder } from '../../support/app-folders.js';
import { insertRows, isTypeorm1, refused, tableRows, useDatabase } from '../../support/database.js';

const Fact = new typeorm.EntitySchema({
  name: 'fact',
  columns: { id: { type: 'int', primary: true } },
});
// The apps lie where no package can be required.
globalThis.app = { Fact, define };

const db = useDatabase([Fact], {
  reset: true,
  seed: (source) => insertRows(source, 'fact', [{ id: 1 }]),
});
afterEach(tearDownDatabase);

/** The first connection has no name, and `other` is a SQLite file below the root. */
function files(id) {
  const { type, url } = db.options;
  const all = [
    { type, url, synchronize: true },
    { name: 'other', type: 'sqljs', location: 'other.sqlite', autoSave: true },
  ].map((options) => ({ ...options, entities: ['entities/*.js'] }));
  return {
    'ormconfig.json': all,
    'config/tests.js': `module.exports = ${JSON.stringify(all)};`,
    'entities/fact.js': 'exports.Fact = app.Fact;',
    'src/database/factories/fact.js': `app.define(app.Fact, () => ({ id: ${id} }));`,
  };
}
const facts = (source) => tableRows(source, 'fact', 'id');

test('without options, the usual data source is refreshed and seeded, also after a tearDownDatabase', async () => {
  appFolder(files(7), { enter: true });
  for (let round = 0; round < 2; round++) {
    const source = await useRefreshDatabase();
    await useSeeding();
    await factory(Fact)().create();
    expect(await facts(source)).toEqual([7]);
    await tearDownDatabase();
    expect(source.isInitialized).toBe(false);
  }
});

test('root, configName and connection choose it, and it stays chosen', async () => {
  const root = appFolder(files(8));
  const place = { root, configName: 'config/tests', connection: 'other' };
  const source = await useRefreshDatabase(place);
  await useSeeding(place);
  await factory(Fact)().create();
  expect([await facts(source), existsSync(join(root, 'other.sqlite'))]).toEqual([[8], true]);
  expect(await useRefreshDatabase()).toBe(source);
  expect([await facts(source), await facts(db.source)]).toEqual([[], [1]]);
});

test('useSeeding connects only when a factory saves', async () => {
  const root = appFolder(
    {
      ...files(9),
      'ormconfig.json': {
        type: 'sqljs',
        location: 'lazy',
        autoSave: true,
        synchronize: true,
        entities: ['entities/*.js'],
      },
    },
    { enter: true },
  );
  await useSeeding();
  expect(await factory(Fact)().make()).toEqual({ id: 9 });
  expect(existsSync(join(root, 'lazy'))).toBe(false);
  expect(await factory(Fact)().create()).toEqual({ id: 9 });
  expect(existsSync(join(root, 'lazy'))).toBe(true);
});

test('useSeeding needs no file', async () => {
  appFolder({}, { enter: true });
  await useSeeding();
  await refused(() => useRefreshDatabase(), 'MISSING_SETUP', 'no ormconfig');
});

test.each([
  ['another was torn down', () => useSeeding({ connection: 'other' }).then(tearDownDatabase)],
  ['a wrong name', () => refused(() => useSeeding({ connection: 'othre' }), 'MISSING_SETUP')],
  ['a data source that is undefined', () => useSeeding({ dataSource: undefined })],
])('the usual database is not refreshed after %s', async (_, before) => {
  appFolder(files(2), { enter: true });
  await before();
  await refused(() => useRefreshDatabase(), 'MISSING_SETUP', 'Name it again');
  expect(await facts(db.source)).toEqual([1]);
});

test('nor for options that fail to name another', async () => {
  appFolder(files(2), { enter: true });
  for (const options of [
    { dataSource: undefined },
    { name: 'other' },
    { connection: '' },
    { dataSource: db.source, connection: 'other' },
    db.source,
  ])
    await refused(() => useRefreshDatabase(options), 'INVALID_ARGUMENT');
  expect(await facts(db.source)).toEqual([1]);
});

test.skipIf(isTypeorm1)('what createConnection() has opened goes before the file', async () => {
  appFolder(files(2), { enter: true });
  const source = await typeorm.createConnection({ type: 'sqljs', entities: [Fact] });
  onTestFinished(() => source.isInitialized && source.destroy());
  expect(await useRefreshDatabase()).toBe(source);
  expect(await facts(db.source)).toEqual([1]);
});

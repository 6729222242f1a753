import { randomBytes } from 'node:crypto';
import { join } from 'node:path';
import { DataSource } from 'typeorm';
import { buildConnectionOptions, createDatabase, dropDatabase } from 'typeorm-scopekit/database';
import { afterEach, describe, expect, onTestFinished, test, vi } from 'vitest';
import { appFolder, optionsNaming } from '../../support/app-folders.js';
import { database, refused } from '../../support/database.js';
import { writeFiles } from '../../support/programs.js';

afterEach(() => vi.unstubAllEnvs());
// The apps lie where no package can be required.
globalThis.AppDataSource = DataSource;

function app(filesFor) {
  const root = appFolder({}, { enter: true });
  const options = optionsNaming(`scopekit_test_${randomBytes(4).toString('hex')}`, root);
  writeFiles(root, filesFor(JSON.stringify(options)));
  onTestFinished(() => dropDatabase({ ifExist: true }, options));
  return options;
}

test.each([
  ['ormconfig.json', (options) => options],
  ['src/data-source.js', (options) => `exports.source = new AppDataSource(${options});`],
])('without options, the database is that of %s', async (file, text) => {
  const options = app((json) => ({ [file]: text(json) }));
  expect(await createDatabase({ ifNotExist: true })).toBe(true);
  expect(await createDatabase({ ifNotExist: true }, options)).toBe(false);
  expect(await dropDatabase()).toBe(true);
  expect(await dropDatabase({ ifExist: true }, options)).toBe(false);
});

test('nothing is dropped on a guess', async () => {
  const options = app((json) => ({ 'ormconfig.json': json }));
  await createDatabase();
  await refused(() => dropDatabase({}, undefined), 'INVALID_ARGUMENT', 'options of a data source');
  await refused(() => dropDatabase({ options }), 'INVALID_ARGUMENT', 'second argument');
  await refused(() => dropDatabase(options), 'INVALID_ARGUMENT', 'second argument');
  vi.stubEnv('TYPEORM_URL', 'another');
  await refused(() => dropDatabase(), 'MISSING_SETUP', 'TYPEORM_* variables');
  vi.unstubAllEnvs();
  writeFiles('.', { 'data-source.js': '' });
  await refused(() => dropDatabase(), 'MISSING_SETUP', /data-source.js or .*ormconfig.json/);
  expect(await dropDatabase({}, options)).toBe(true);
});

describe.runIf(database === 'sqlite')('buildConnectionOptions', () => {
  const of = (location, name) => JSON.stringify({ type: 'sqljs', location, name });
  const source = (location) => `new AppDataSource(${of(location)})`;
  const two = { 'data-source.js': `exports.live = ${source('a')}; exports.test = ${source('b')};` };
  const list = { 'ormconfig.json': `[${of('a', 'test')}, ${of('b')}]` };

  test.each([
    [list, {}, 'b'],
    [list, { name: 'test' }, 'a'],
    [two, { name: 'test' }, 'b'],
    [{ 'ormconfig.json': of('a') }, { name: 'default' }, 'a'],
    [{ 'ormconfig.cjs': `module.exports = Promise.resolve([${of('a', 'only')}]);` }, {}, 'a'],
    [{ 'ormconfig.js': `exports.__esModule = true; exports.default = ${of('a')};` }, {}, 'a'],
    [{ ...list, 'db/own.json': of('c') }, { configName: 'db/own' }, 'c'],
    [{ 'ormconfig.json': of('a'), '.env': 'UNRELATED_SECRET=1' }, {}, 'a'],
  ])('reads %j with %j', async (files, given, location) => {
    const root = appFolder(files);
    expect((await buildConnectionOptions({ root, ...given })).location).toBe(join(root, location));
  });

  test.each([
    [{}, {}, 'no ormconfig in'],
    [list, { configName: 'absent' }, 'There is no file'],
    [list, { name: 'tset' }, 'no connection "tset". It has: test, default'],
    [{ 'ormconfig.json': of('a') }, { name: 'test' }, 'no connection "test"'],
    [{ 'ormconfig.json': `[${of('a')}, ${of('b', 'default')}]` }, {}, 'exports 2'],
    [{ 'ormconfig.json': `[${of('a', 'x')}, ${of('b', 'x')}]` }, { name: 'x' }, 'more than one'],
    [two, {}, 'Name the connection: live, test'],
    [{ ...list, 'ormconfig.yml': '' }, {}, 'ormconfig.yml'],
    [{ 'ormconfig.yml': '' }, {}, 'Write it as JSON'],
    [{ 'ormconfig.json': '{' }, {}, 'could not be loaded'],
    [{ ...list, '.env': 'TYPEORM_CONNECTION=sqljs' }, {}, 'sets TYPEORM_CONNECTION'],
    [
      {
        'ormconfig.js': `module.exports = { type: 'sqljs', location: process.env.APP_FILE ?? 'live' };`,
        '.env': 'APP_FILE=test',
      },
      {},
      'sets APP_FILE, but is not loaded',
    ],
  ])('refuses %j with %j', async (files, given, message) => {
    const root = appFolder(files);
    await refused(() => buildConnectionOptions({ root, ...given }), 'MISSING_SETUP', message);
  });

  test.each([{ name: '' }, { connection: 'test' }, { root: 1 }])('refuses %j', (given) =>
    refused(() => buildConnectionOptions(given), 'INVALID_ARGUMENT'),
  );

  test('buildForCommand turns off what changes the schema, in a copy', async () => {
    appFolder({ 'ormconfig.json': { type: 'sqljs', dropSchema: true } }, { enter: true });
    expect((await buildConnectionOptions({ buildForCommand: true })).dropSchema).toBe(false);
    expect((await buildConnectionOptions()).dropSchema).toBe(true);
  });
});

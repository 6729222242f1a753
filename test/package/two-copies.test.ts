import { mkdirSync, mkdtempSync, rmSync } from 'node:fs';
import { join, resolve } from 'node:path';
import { build } from 'tsup';
import { afterAll, beforeAll, describe, expect, test } from 'vitest';
import { run, writeFiles } from '../support/programs.js';

const own = process.env.TEST_TYPEORM || 'typeorm';
const otherVersion = own === 'typeorm' ? 'typeorm-0.3' : 'typeorm';
let folder;

// Under node_modules, where the build finds TypeORM.
beforeAll(async () => {
  mkdirSync('node_modules/.cache', { recursive: true });
  folder = resolve(mkdtempSync('node_modules/.cache/scopekit-'));
  await build({ outDir: join(folder, 'dist'), format: 'cjs', dts: false, silent: true });
});
afterAll(() => rmSync(folder, { recursive: true }));

/** `anew` loads a module and all that it requires again, as a test runner does. */
const PRELUDE = `
  const Module = require('node:module');
  const resolve = Module._resolveFilename;
  Module._resolveFilename = (name, ...rest) =>
    resolve.call(Module, name.replace(/^typeorm(?=$|\\/)/, '${own}').replace(/^other:/, ''), ...rest);
  function anew(name) {
    for (const path in require.cache) if (/typeorm|dist.[\\w-]+\\.cjs/.test(path)) delete require.cache[path];
    return require(name);
  }
  const columns = { id: { type: 'int', primary: true }, orgId: { type: 'int' } };
  const schema = (orm, more) => new orm.EntitySchema({ name: 'Note', tableName: 'note', columns, ...more });
  function entity(orm, Base = class {}) {
    class Note extends Base {}
    orm.PrimaryColumn('int')(Note.prototype, 'id');
    orm.Column('int')(Note.prototype, 'orgId');
    orm.Entity('note')(Note);
    return Note;
  }
  const open = (orm, ...entities) => new orm.DataSource({ type: 'sqljs', entities, synchronize: true }).initialize();
  async function rows(kit, source) {
    await source.query('INSERT INTO note (id, orgId) VALUES (1, 7), (2, 8)');
    const notes = await kit.runWithContext({ orgId: 7 }, () => source.manager.find('Note'));
    return notes.map(({ id }) => id);
  }
  const outcome = (body) => Promise.resolve().then(body).catch(({ code, message }) => ({ code, message }));
`;

let programs = 0;

async function resultOf(body, files = {}) {
  const name = `app-${++programs}.cjs`;
  const program = `${PRELUDE} (async () => { ${body} })().then((all) => console.log(JSON.stringify(all)));`;
  writeFiles(folder, { ...files, [name]: program });
  return JSON.parse(await run(process.execPath, [name], { cwd: folder }));
}

const refusal = (code, message) => ({ code, message: expect.stringContaining(message) });
const place = (name) => resolve('node_modules', name);

describe.each([
  [
    'the same version, loaded first',
    own,
    'app = anew(other), ours = anew("typeorm"), kit = require(dist)',
  ],
  [
    'another version, loaded last',
    otherVersion,
    'ours = require("typeorm"), kit = require(dist), app = require(other)',
  ],
])('a data source of another copy of %s', (_, other, loads) => {
  const start = `const other = 'other:${other}', dist = './dist/index.cjs', ${loads};`;
  const refused = refusal(
    'UNSUPPORTED_TYPEORM',
    `Scopes cannot be enforced on Note: its data source comes from the TypeORM in ${place(other)}, and typeorm-scopekit loads the one in ${place(own)}.`,
  );

  test('is refused, however its entities are declared, and works if they declare nothing', async () => {
    const { plain, plainSchema, ...declared } = await resultOf(
      `${start}
      const tenant = (target) => (kit.TenantScope('orgId')(target), target);
      const ways = {
        plain: () => entity(app),
        plainSchema: () => schema(app),
        decorated: () => tenant(entity(app)),
        decoratedByOurs: () => tenant(entity(ours)),
        schema: () => tenant(schema(app)),
        schemaOfOurs: () => tenant(schema(ours)),
        schemaWithClass: () => tenant(schema(app, { target: class Note {} })),
        classOfSchema: () => schema(app, { target: tenant(class Note {}) }),
        inherited: () => entity(app, tenant(class {})),
        staticScope: () => entity(app, class { static scope = { default: { orgId: 7 } } }),
        globOfClass: () => ((global.found = () => tenant(entity(app))), 'class.glob*.cjs'),
        globOfSchema: () => ((global.found = () => tenant(schema(app))), 'schema.glob*.cjs'),
        cascade() {
          const Note = entity(app);
          kit.CascadeSoftDelete()(Note.prototype, 'replies');
          return Note;
        },
        embedded() {
          class Marks {}
          kit.DeletedByColumn()(Marks.prototype, 'by');
          const Note = entity(app);
          app.Column(() => Marks)(Note.prototype, 'marks');
          return Note;
        },
        audited() {
          const Note = entity(app);
          require('./dist/audit.cjs').Audited()(Note);
          return Note;
        },
      };
      kit.patchSelectQueryBuilder();
      const results = {};
      for (const [name, make] of Object.entries(ways)) {
        results[name] = await outcome(async () => rows(kit, await open(app, make())));
      }
      return results;`,
      {
        'class.glob.cjs': 'exports.Note = found();',
        'schema.glob.cjs': 'exports.Note = found();',
      },
    );
    expect([plain, plainSchema]).toEqual([
      [1, 2],
      [1, 2],
    ]);
    expect(Object.values(declared)).toEqual(Array(13).fill(refused));
  });

  // The repository of one version cannot use the manager of another at all.
  test.runIf(other === own)(
    "refuses a handle's choices and a request's filters, which it would ignore",
    async () => {
      const results = await resultOf(`${start}
      const Note = schema(app, { columns: { ...columns, at: { type: 'datetime', deleteDate: true } } });
      const notes = kit.scopeRepository(await open(app, Note), Note);
      const { paginateQuery } = require('./dist/query.cjs');
      return Promise.all([
        outcome(() => notes.find()),
        outcome(() => notes.onlyDeleted().find()),
        outcome(() => paginateQuery(notes, 'id=1', { filters: ['id'] })),
      ]);`);
      expect(results).toEqual([[], refused, refused]);
    },
  );

  test('refuses a declaration that comes after initialize(), until it is destroyed', async () => {
    const results = await resultOf(`${start}
      const Note = schema(app);
      const source = await open(app, Note);
      const declare = () => outcome(() => kit.TenantScope('orgId')(Note) ?? 'declared');
      return [await declare(), await source.destroy().then(declare)];`);
    expect(results).toEqual([refused, 'declared']);
  });
});

test('each copy of TypeORM that has its own copy of this package obeys the scopes', async () => {
  const results = await resultOf(`
    const load = () => ({ orm: anew('typeorm'), kit: require('./dist/index.cjs') });
    const [first, second] = [load(), load()];
    const results = [first.orm.DataSource === second.orm.DataSource];
    // The second has declared nothing itself when its data source first starts.
    for (const [declaring, running] of [[first, second], [second, second], [second, first]]) {
      const Note = entity(declaring.orm);
      declaring.kit.TenantScope('orgId')(Note);
      results.push(await rows(running.kit, await open(running.orm, Note)));
    }
    return results;`);
  expect(results).toEqual([false, [1], [1], [1]]);
});

test('a static scope holds though nothing else has asked for the patch', async () => {
  const found = await resultOf(`
    const orm = require('typeorm'), kit = require('./dist/index.cjs');
    return rows(kit, await open(orm, entity(orm, class { static scope = { default: { orgId: 8 } } })));`);
  expect(found).toEqual([2]);
});

test('scopes hold if the package is loaded after initialize()', async () => {
  const found = await resultOf(`
    const orm = require('typeorm'), Note = entity(orm), source = await open(orm, Note);
    await source.manager.find(Note);
    const kit = require('./dist/index.cjs');
    kit.TenantScope('orgId')(Note);
    return rows(kit, source);`);
  expect(found).toEqual([1]);
});

test('declarations are checked if the package is first loaded by a glob', async () => {
  const result = await resultOf(
    `const orm = require('typeorm');
    global.Note = entity(orm);
    return outcome(() => open(orm, 'late.glob*.cjs').then(() => 'started'));`,
    {
      'late.glob.cjs': "require('./dist/index.cjs').TenantScope('org')(Note); exports.Note = Note;",
    },
  );
  expect(result).toEqual(refusal('INVALID_DECLARATION', "@TenantScope('org') names no column"));
});

test("TypeORM's storage answers other callers as ever", async () => {
  const results = await resultOf(`
    const kit = require('./dist/index.cjs');
    const madeByUs = global.typeormMetadataArgsStorage !== undefined;
    const orm = anew('typeorm'), Note = entity(orm);
    kit.TenantScope('orgId')(Note);
    const storage = orm.getMetadataArgsStorage();
    const names = (target) => storage.filterTables(target).filter(Boolean).map(({ name }) => name);
    return [madeByUs, names(Note), names([Note]), names([])];`);
  expect(results).toEqual([false, ['note'], ['note'], []]);
});

test("a refusal of the built package shows the app's line", async () => {
  const stacks = await resultOf(`
    const orm = require('typeorm'), kit = require('./dist/index.cjs'), Note = entity(orm);
    kit.TenantScope('orgId')(Note);
    const notes = kit.scopeRepository(await open(orm, Note), Note);
    const lineOfTheApp = (method) => notes[method]({ id: 1 });
    const stacks = [];
    for (const method of ['findOneBy', 'save', 'delete']) {
      stacks.push(await lineOfTheApp(method).catch(({ stack }) => stack));
    }
    return stacks;`);
  expect(stacks).toEqual(
    Array(3).fill(expect.stringMatching(/^ScopekitError: Note belongs[^]*lineOfTheApp/)),
  );
});

import { realpathSync } from 'node:fs';
import { join } from 'node:path';
import { beforeAll, describe, expect, test } from 'vitest';
import { useApps } from '../support/apps.js';
import { run, writeFiles } from '../support/programs.js';

const apps = useApps();
let tools;

beforeAll(async () => {
  tools = await apps.install('tools', ['pnpm@10', 'esbuild@0.27']);
});

const ENTITY = `
  class Note {}
  PrimaryColumn('int')(Note.prototype, 'id');
  Column('int')(Note.prototype, 'orgId');
  Entity('note')(Note);
  TenantScope('orgId')(Note);`;

/** Prints the rows that tenant 7 sees, or the refusal. */
const MAIN = `
  new DataSource({ type: 'sqljs', driver, entities: [Note], synchronize: true })
    .initialize()
    .then(async (source) => {
      await source.query('INSERT INTO note VALUES (1, 7), (2, 8)');
      return runWithContext({ orgId: 7 }, () => source.manager.find(Note));
    })
    .catch(({ code, message }) => ({ code, message }))
    .then((result) => console.log(JSON.stringify(result)));`;

const OWN_ROWS = [{ id: 1, orgId: 7 }];

const resultOf = async (file, cwd) => JSON.parse(await run(process.execPath, [file], { cwd }));

const refusal = (app, ours) => ({
  code: 'UNSUPPORTED_TYPEORM',
  message: expect.stringMatching(
    new RegExp(
      `from the TypeORM in \\S*${app}\\S*, and typeorm-scopekit loads the one in \\S*${ours}`,
    ),
  ),
});

describe('a pnpm workspace with its entities in a package of their own', () => {
  let cwd;
  beforeAll(async () => {
    cwd = join(apps.folder, 'workspace');
    const app = (name, dependencies) => ({
      [`${name}/package.json`]: {
        name,
        dependencies: { entities: 'workspace:*', 'sql.js': '1.17', ...dependencies },
      },
      [`${name}/main.cjs`]: `const { DataSource } = require('typeorm'), driver = require('sql.js');
        const { Note, runWithContext } = require('entities'); ${MAIN}`,
      [`${name}/main.mjs`]: `import { Note, runWithContext } from 'entities';
        import { DataSource } from 'typeorm'; import driver from 'sql.js'; ${MAIN}`,
    });
    const scopekit = { 'typeorm-scopekit': `file:${apps.tarball}` };
    writeFiles(cwd, {
      'package.json': { private: true },
      'pnpm-workspace.yaml': "packages: ['*']",
      'entities/package.json': {
        name: 'entities',
        exports: { import: './index.mjs', require: './index.cjs' },
        dependencies: { typeorm: '1', 'sql.js': '1.17', ...scopekit },
      },
      'entities/index.cjs': `const { Column, Entity, PrimaryColumn } = require('typeorm');
        const { runWithContext, TenantScope } = require('typeorm-scopekit');
        ${ENTITY} module.exports = { Note, runWithContext };`,
      'entities/index.mjs': `import { Column, Entity, PrimaryColumn } from 'typeorm';
        import { runWithContext, TenantScope } from 'typeorm-scopekit';
        ${ENTITY} export { Note, runWithContext };`,
      ...app('alike', { typeorm: '1' }),
      // pnpm installs a package once for each set of its peers.
      ...app('other-driver', { typeorm: '1', 'sql.js': '1.13.0' }),
      ...app('other-version', { typeorm: '0.3.20' }),
      ...app('own-package', { typeorm: '1', 'sql.js': '1.13.0', ...scopekit }),
      'own-package/main.cjs': `const { DataSource } = require('typeorm'), driver = require('sql.js');
        const { runWithContext } = require('typeorm-scopekit'), { Note } = require('entities'); ${MAIN}`,
      'own-package/main.mjs': `import { Note } from 'entities'; import driver from 'sql.js';
        import { DataSource } from 'typeorm'; import { runWithContext } from 'typeorm-scopekit'; ${MAIN}`,
    });
    const options = ['--no-frozen-lockfile', '--ignore-scripts', '--store-dir', '../store'];
    await run(join(tools, 'node_modules/.bin/pnpm'), ['install', ...options], { cwd });
  });

  test.each([
    ['alike', OWN_ROWS],
    ['own-package', OWN_ROWS],
    ['other-driver', refusal('typeorm@1', 'typeorm@1')],
    ['other-version', refusal('typeorm@0.3.20', 'typeorm@1')],
  ])('the app "%s" gets its own rows or a refusal', async (name, expected) => {
    const typeormOf = (folder) => realpathSync(join(cwd, folder, 'node_modules/typeorm'));
    expect(typeormOf(name) === typeormOf('entities')).toBe(name === 'alike');
    for (const file of ['main.cjs', 'main.mjs']) {
      expect(await resultOf(file, join(cwd, name))).toEqual(expected);
    }
  });
});

describe.each(['cjs', 'esm'])('a minified esbuild bundle as %s', (format) => {
  let cwd;
  beforeAll(async () => {
    cwd = apps.bundled ??= await apps.install('bundled', [apps.tarball, 'typeorm@1', 'sql.js@1']);
    writeFiles(cwd, {
      'main.js': `import { Column, DataSource, Entity, PrimaryColumn } from 'typeorm';
        import { runWithContext, TenantScope } from 'typeorm-scopekit';
        import driver from 'sql.js'; ${ENTITY} ${MAIN}`,
    });
  });

  /** `external` matches whole names. */
  async function bundled(external) {
    const { build } = await import(join(tools, 'node_modules/esbuild/lib/main.js'));
    const outfile = join(cwd, format === 'esm' ? 'bundle.mjs' : 'bundle.cjs');
    const filter = new RegExp(`^(sql\\.js|expo-sqlite|${external})$`);
    const withRequire =
      "import { createRequire } from 'node:module'; const require = createRequire(import.meta.url);";
    await build({
      entryPoints: [join(cwd, 'main.js')],
      outfile,
      bundle: true,
      minify: true,
      platform: 'node',
      format,
      banner: { js: format === 'esm' ? withRequire : '' },
      logLevel: 'error',
      plugins: [
        { name: 'external', setup: (on) => on.onResolve({ filter }, () => ({ external: true })) },
      ],
    });
    return resultOf(outfile, cwd);
  }

  test('obeys the scopes with both packages inlined, or ours alone', async () => {
    expect(await bundled('none')).toEqual(OWN_ROWS);
    expect(await bundled('typeorm(/.*)?')).toEqual(OWN_ROWS);
  });

  test('is refused with TypeORM alone inlined', async () => {
    expect(await bundled('typeorm-scopekit')).toEqual(
      refusal('bundle\\.[cm]js', 'node_modules.typeorm\\.'),
    );
  });

  test("is refused with TypeORM's main entry external and its other files inlined", async () => {
    await expect(bundled('typeorm')).rejects.toThrow(
      /gets "typeorm" from \S*node_modules.typeorm, and "typeorm\/\.\.\." from \S*bundle\.[cm]js/,
    );
  });
});

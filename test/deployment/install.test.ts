import { cpSync, existsSync, readFileSync } from 'node:fs';
import { join, posix } from 'node:path';
import { pathToFileURL } from 'node:url';
import { beforeAll, describe, expect, test } from 'vitest';
import { useApps } from '../support/apps.js';
import { useDatabase } from '../support/database.js';
import { examplesIn } from '../support/docs.js';
import { run, writeFiles } from '../support/programs.js';

const apps = useApps();
const db = useDatabase([]);

// Above the apps, where each finds it, since it may have to be compiled.
beforeAll(() => apps.install('.', ['better-sqlite3@12']));

/** A repository with the files as they are now, committed or not. */
async function gitUrl() {
  const cwd = join(apps.folder, 'repository');
  const files = (
    await run('git', ['ls-files', '-z', '--cached', '--others', '--exclude-standard'])
  ).split('\0');
  for (const file of files.filter((name) => existsSync(name))) cpSync(file, join(cwd, file));
  const author = ['-c', 'user.name=test', '-c', 'user.email=test@example.invalid'];
  for (const args of [['init'], ['add', '--all'], [...author, 'commit', '-m', 'All']])
    await run('git', args, { cwd });
  return `git+${pathToFileURL(cwd)}`;
}

/** The README's first example, on a data source, printing what each of its last lines gives. */
function readmeProgram() {
  const [declarations, calls] = examplesIn('README.md')[0].code.split(/^(?=const posts)/m);
  return `import 'reflect-metadata';
    import { DataSource } from 'typeorm';
    import 'typeorm-scopekit/audit';
    import 'typeorm-scopekit/database';
    import { paginateQuery } from 'typeorm-scopekit/query';
    import { insertAll, typedQuery } from 'typeorm-scopekit/typed';
    ${declarations}
    async function main() {
      const dataSource = new DataSource({ ...JSON.parse(process.argv[2]), entities: [Post], dropSchema: true, synchronize: true });
      await dataSource.initialize();
      const rows = Array.from({ length: 30 }, (_, views) => ({ status: views % 10 ? 'published' : 'draft', views }));
      const made = dataSource.manager.create(Post, rows);
      await insertAll(dataSource.manager, made);
      const results: any[] = [];
      ${calls.replace(/^(await .*);/gm, 'results.push($1);')}
      results.push(await paginateQuery(posts, 'views__gte=20', { filters: ['views'] }));
      results.push(await posts.createQueryBuilder('p').scoped('popular', { min: 29 }).getCount());
      const found = await typedQuery(dataSource.manager, Post, 'p').where('p.id', made[7].id).select({ views: 'p.views' }).getRawMany();
      results.push(found.map(({ views }) => views.toFixed()));
      console.log(JSON.stringify(results));
      await dataSource.destroy();
    }
    void main();`;
}

/** The paths in a lock file of the named packages, and of all that they cannot be installed without. */
function neededBy(packages, names, from = '', found = new Set()) {
  for (const name of names) {
    const above = from.split('/').map((_, index, parts) => parts.slice(0, index + 1).join('/'));
    const path = ['', ...above]
      .map((folder) => posix.join(folder, 'node_modules', name))
      .findLast((candidate) => candidate in packages);
    if (!path || found.has(path)) continue;
    const { dependencies, optionalDependencies, peerDependencies, peerDependenciesMeta } =
      packages[path];
    const peers = Object.keys(peerDependencies ?? {}).filter(
      (peer) => !peerDependenciesMeta?.[peer]?.optional,
    );
    const next = [...Object.keys({ ...dependencies, ...optionalDependencies }), ...peers];
    neededBy(packages, next, path, found.add(path));
  }
  return found;
}

const SETTINGS = [
  { type: 'commonjs', module: 'commonjs', moduleResolution: 'node10' },
  { type: 'commonjs', module: 'node16', moduleResolution: 'node16' },
  { type: 'module', module: 'node16', moduleResolution: 'node16' },
  { type: 'module', module: 'esnext', moduleResolution: 'bundler' },
];

describe.each([
  { from: 'tarball', typeorm: '0.3.20', typescript: '5.0' },
  { from: 'tarball', typeorm: '1', typescript: 'latest' },
  { from: 'tarball', typeorm: '0.3.20', typescript: 'latest' },
  { from: 'git', typeorm: '1', typescript: '5.0' },
])(
  'from the $from, with TypeORM $typeorm and TypeScript $typescript',
  ({ from, typeorm, typescript }) => {
    let app;
    beforeAll(async () => {
      const source = from === 'tarball' ? apps.tarball : await gitUrl();
      const nodeTypes = typescript === 'latest' ? '@types/node@20' : '@types/node@20.11';
      app = await apps.install(`${typeorm}-${typescript}`, [
        source,
        `typeorm@${typeorm}`,
        `typescript@${typescript}`,
        nodeTypes,
        'pg',
      ]);
    });

    // TypeScript 7 has no node10.
    const settings = SETTINGS.filter(
      ({ moduleResolution }) => typescript === '5.0' || moduleResolution !== 'node10',
    );

    test.each(settings)(
      "the README's example runs as $type with $moduleResolution",
      async ({ type, ...options }) => {
        const cwd = join(app, `${type}-${options.moduleResolution}`);
        const compilerOptions = {
          ...options,
          target: 'es2022',
          strict: true,
          types: ['node'],
          experimentalDecorators: true,
          emitDecoratorMetadata: true,
        };
        writeFiles(cwd, {
          'package.json': { type },
          'tsconfig.json': { compilerOptions },
          'app.ts': readmeProgram(),
        });

        // Without skipLibCheck, so that our declarations are checked. Those of other packages are their own affair.
        const output = await run(join(app, 'node_modules/.bin/tsc'), ['--pretty', 'false'], {
          cwd,
        }).catch((error) => error.stdout);
        const isOurs = (line) =>
          /error TS/.test(line) && !/^\S*node_modules\/(?!typeorm-scopekit\/)/.test(line);
        expect(output.split('\n').filter(isOurs)).toEqual([]);

        for (const connection of [
          { type: 'postgres', url: db.options.url },
          { type: 'better-sqlite3', database: ':memory:' },
        ]) {
          const [published, page, all, asked, top, seventh] = JSON.parse(
            await run(process.execPath, ['app.js', JSON.stringify(connection)], { cwd }),
          );
          expect([
            published.length,
            page.items.map(({ views }) => views),
            all,
            asked.meta.totalItems,
            top,
            seventh,
          ]).toEqual([27, [27, 28, 29], 30, 9, 1, ['7']]);
        }
      },
    );

    test('it adds only itself, and no optional peer', () => {
      const { packages } = JSON.parse(readFileSync(join(app, 'package-lock.json'), 'utf8'));
      const others = Object.keys(packages[''].dependencies).filter(
        (name) => name !== 'typeorm-scopekit',
      );
      const needed = neededBy(packages, others);
      expect(Object.keys(packages).filter((path) => path && !needed.has(path))).toEqual([
        'node_modules/typeorm-scopekit',
      ]);
      expect(packages['node_modules/typeorm-scopekit']).not.toHaveProperty('dependencies');
    });
  },
);

test('publint and Are the Types Wrong find nothing', async () => {
  expect(await run('npx', ['publint', '--strict', '--level', 'warning', apps.tarball])).toContain(
    'All good',
  );
  expect(await run('npx', ['attw', '--no-definitely-typed', apps.tarball])).toContain(
    'No problems found',
  );
});

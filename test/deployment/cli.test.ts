import { randomBytes } from 'node:crypto';
import { readFileSync, symlinkSync } from 'node:fs';
import { join } from 'node:path';
import { DataSource } from 'typeorm';
import { dropDatabase } from 'typeorm-scopekit/database';
import { beforeAll, describe, expect, onTestFinished, test } from 'vitest';
import { useApps } from '../support/apps.js';
import { run, writeFiles } from '../support/programs.js';
import { newRoleName } from '../support/row-security.js';

const apps = useApps();
const installed = {};
beforeAll(async () => {
  for (const version of ['0.3.20', '1']) {
    installed[version] = await apps.install(version, [
      apps.tarball,
      `typeorm@${version}`,
      'pg',
      'mysql2',
      'sql.js',
      '@faker-js/faker@10',
      `typescript@${version === '1' ? 6 : '5.0'}`,
    ]);
  }
});

/** As people write it: types by metadata, entities that import each other, an enum, a path alias. */
const typescriptApp = (ending) => ({
  'tsconfig.json': {
    compilerOptions: {
      experimentalDecorators: true,
      emitDecoratorMetadata: true,
      baseUrl: '.',
      paths: { '@app/*': ['./src/*'] },
    },
  },
  'src/data-source.ts': `
    import 'reflect-metadata';
    import { DataSource, type DataSourceOptions } from 'typeorm';
    const options: DataSourceOptions = JSON.parse(process.env.DB!);
    export const AppDataSource = new DataSource({ entities: ['src/entities/*.ts'], seeds: ['src/seeds/*.ts'], factories: ['src/*.factory.ts'], ...options });`,
  'src/kind.ts': `export enum Kind { Cat = 'cat', Dog = 'dog' }`,
  'src/entities/owner.ts': `
    import { BaseEntity, BeforeInsert, Column, CreateDateColumn, Entity, OneToMany, PrimaryGeneratedColumn } from 'typeorm';
    import { TenantScope } from 'typeorm-scopekit';
    import { Pet } from './pet${ending}';
    @TenantScope('orgId') @Entity()
    export class Owner extends BaseEntity {
      @PrimaryGeneratedColumn() id!: number;
      @Column() orgId: number;
      @Column() name!: string;
      @Column() active: boolean = true;
      @Column({ nullable: true }) note?: string;
      @CreateDateColumn() createdAt!: Date;
      @OneToMany(() => Pet, (pet) => pet.owner) pets!: Promise<Pet[]>;
      @BeforeInsert() mark() { this.note = 'listened'; }
    }`,
  'src/entities/pet.ts': `
    import { Column, Entity, ManyToOne, PrimaryGeneratedColumn, Relation } from 'typeorm';
    import { Seed } from 'typeorm-scopekit/seeding';
    import { Kind } from '@app/kind${ending}';
    import { Owner } from './owner${ending}';
    @Entity()
    export class Pet {
      @PrimaryGeneratedColumn() id!: number;
      @Seed(() => Kind.Dog) @Column() kind!: Kind;
      @Seed() @ManyToOne(() => Owner, (owner) => owner.pets) owner!: Relation<Owner>;
    }`,
  'src/owner.factory.ts': `
    import { faker } from '@faker-js/faker';
    import { define } from 'typeorm-scopekit/seeding';
    import { Owner } from './entities/owner${ending}';
    define(Owner, () => ({ name: faker.string.alpha(12) }));`,
  'src/seeds/1-pets.ts': `
    import { runWithContext } from 'typeorm-scopekit';
    import { forEntity, Seeder } from 'typeorm-scopekit/seeding';
    import { Pet } from '../entities/pet${ending}';
    import Owners from './2-owners${ending}';
    @Seeder({ runsAfter: [Owners] })
    export class Pets {
      seed() {
        return runWithContext({ orgId: 2 }, async () => {
          const { owner } = await forEntity(Pet).persist();
          if ((await owner.pets).length !== 1) throw new Error('The lazy relation did not load.');
          if (process.env.FAIL) throw new Error('line one\\nline two');
        });
      }
    }`,
  'src/seeds/2-owners.ts': `
    import { runWithContext } from 'typeorm-scopekit';
    import { Factory, Seeder } from 'typeorm-scopekit/seeding';
    import { Owner } from '../entities/owner${ending}';
    export default class Owners implements Seeder {
      async run(factory: Factory): Promise<void> {
        await runWithContext({ orgId: 1 }, () => factory(Owner)().createMany(2));
        await new Promise((resolve) => setTimeout(resolve, Number(process.env.PAUSE ?? 0)));
      }
    }`,
});

function javascriptApp(type) {
  const [load, share] =
    type === 'module'
      ? [(name, from) => `import { ${name} } from '${from}';`, 'export default']
      : [(name, from) => `const { ${name} } = require('${from}');`, 'module.exports ='];
  return {
    'db/source.js': `${load('DataSource', 'typeorm')} ${share} Promise.resolve(new DataSource({ ...JSON.parse(process.env.DB), migrations: ['db/migrations/*.js'] }));`,
    'db/migrations/start.js': `${share} class Start1700000000000 { up(runner) { return runner.query('CREATE TABLE fact (id int)'); } down() {} }`,
    'db/seeds/facts.js': `${share} class Facts { run(_, source) { return source.query('INSERT INTO fact VALUES (7)'); } }`,
  };
}

const decorated = (name) =>
  `const mark = (..._: unknown[]) => {}; @mark export class ${name} { @mark text!: string }`;
const related = (name, other) => `
  import { Entity, ManyToOne, PrimaryColumn } from 'typeorm';
  import { ${other} } from '.';
  @Entity() export class ${name} {
    @PrimaryColumn() id!: number;
    @ManyToOne(() => ${other}) other!: ${other};
    static other = () => ${other}.name;
  }`;

/** By name, a file that exports `seen`, and what that must be. */
const FORMS = {
  await: [`export const seen = await Promise.resolve(1);`, 1],
  loop: [`export let seen = 0; for await (const step of [1, 2]) seen += step;`, 3],
  iterable: [
    `const [first, ...rest] = new Set([1, 2]); export const seen = [first, rest];`,
    [1, [2]],
  ],
  places: [
    `#!/usr/bin/env node
    import { basename } from 'path';
    const { url, filename, dirname } = import.meta;
    export const seen = [url, filename, __filename, dirname, __dirname, import.meta.resolve('../one'), require.resolve('../one')].map((path) => basename(path));`,
    ['places.ts', 'places.ts', 'places.ts', 'forms', 'forms', 'one.ts', 'one.ts'],
  ],
  redeclared: [
    `import { createRequire } from 'node:module';
    const require = createRequire(import.meta.url), __dirname = 'mine';
    export const seen = [require('../facts.json'), __dirname];`,
    [{ size: 1 }, 'mine'],
  ],
  json: [
    `import facts, { size } from '../facts.json'; export const seen = [facts, size];`,
    [{ size: 1 }, 1],
  ],
  identity: [
    `import { One } from '../one';
    const all = [require('../one')];
    for (const name of ['../one.js', '../one.ts?again', '@/one', 'one', '#one', 'shop/one', '../from-esm.mjs', '../from-cjs.cjs', '../from-js.js'])
      all.push(await import(name));
    export const seen = all.filter((other) => other.One === One).length;`,
    10,
  ],
  endings: [
    `import { m } from '../m.mjs'; import { c } from '../c.cjs'; export const seen = [m, c];`,
    [1, 2],
  ],
  circle: [
    `import { Hen } from '../circle/hen'; import { Egg } from '../circle'; export const seen = [Hen.other(), Egg.other()];`,
    ['Egg', 'Hen'],
  ],
  defaults: [
    `import whole, { size } from '../assigned'; import { port } from '../settings';
    export const seen = [whole, size, port, require('../settings').port];`,
    [{ size: 2 }, 2, 3, 3],
  ],
  dependencies: [
    `import esm from 'esm-only'; import call, { extra } from 'cjs-only'; import compiled from 'compiled'; import { way } from 'dual';
    export const seen = [esm, call(), extra, compiled(), way, require('dual').way];`,
    [1, 2, 3, 4, 'import', 'require'],
  ],
  workspace: [
    `import { Shared } from 'shared'; import * as direct from '../packages/shared/src';
    export const seen = [Shared.name, Shared === direct.Shared];`,
    ['Shared', true],
  ],
  failures: [
    `export const seen: string[] = [];
    for (const name of ['../broken', '../absent'])
      await import(name).catch((error) => seen.push(error.code ?? error.message.split('/').pop()));`,
    ['broken.ts:2: Expression expected.', 'MODULE_NOT_FOUND'],
  ],
};

const formsApp = (type) => ({
  'package.json': {
    name: 'shop',
    type,
    exports: { './one': './one.ts' },
    imports: { '#one': './one.ts' },
  },
  'tsconfig.json': { extends: './config/base.json' },
  'config/base.json': {
    compilerOptions: { baseUrl: '..', paths: { '@/*': ['./nowhere/*', './*'] } },
  },
  'data-source.ts': `import { DataSource } from 'typeorm';
    ${Object.keys(FORMS)
      .map((name) => `import { seen as _${name} } from './forms/${name}';`)
      .join('\n')}
    export default new DataSource({ type: 'postgres', extra: { ${Object.keys(FORMS).map((name) => `${name}: _${name}`)} } });`,
  ...Object.fromEntries(Object.entries(FORMS).map(([name, [code]]) => [`forms/${name}.ts`, code])),
  'one.ts': decorated('One'),
  'from-esm.mjs': `export { One } from './one.ts';`,
  'from-cjs.cjs': `exports.One = require('./one').One;`,
  'from-js.js': `export { One } from '@/one';`,
  'facts.json': { size: 1 },
  'm.mts': 'export const m: number = 1;',
  'c.cts': 'export const c: number = 2;',
  'circle/index.ts': `export * from './hen'; export { Egg } from './egg';`,
  'circle/hen.ts': related('Hen', 'Egg'),
  'circle/egg.ts': related('Egg', 'Hen'),
  'assigned.ts': 'module.exports = { size: 2 };',
  'settings.ts': 'export default { port: 3 };',
  'broken.ts': '\nconst nothing = ;',
  'packages/shared/package.json': { exports: { import: './src/index.ts' } },
  'packages/shared/src/index.ts': decorated('Shared'),
  'node_modules/esm-only/package.json': { type: 'module', exports: { import: './main.js' } },
  'node_modules/esm-only/main.js': 'export default await 1;',
  'node_modules/cjs-only/index.js': 'module.exports = Object.assign(() => 2, { extra: 3 });',
  'node_modules/compiled/index.js': 'exports.__esModule = true; exports.default = () => 4;',
  'node_modules/dual/package.json': { exports: { '.': { import: './a.mjs', require: './b.cjs' } } },
  'node_modules/dual/a.mjs': `export const way = 'import';`,
  'node_modules/dual/b.cjs': `exports.way = 'require';`,
});

/** Leaves out the progress that a command reports when a step takes two seconds, as any may on a busy machine. */
const withoutProgress = (text) => text.replace(/^.* is running: \d+ s.*\n/gm, '');

function project(version, kind, files) {
  const name = `scopekit_test_${randomBytes(5).toString('hex')}`;
  const root = join(installed[version], name);
  const url =
    kind !== 'sqlite' &&
    Object.assign(new URL(process.env[`TEST_${kind.toUpperCase()}_URL`]), { pathname: name }).href;
  const options = url
    ? { type: kind, url }
    : { type: 'sqljs', location: join(root, `${name}.sqlite`), autoSave: true };
  writeFiles(root, files);
  onTestFinished(() => dropDatabase({ ifExist: true }, options));

  const bin = join(installed[version], 'node_modules/.bin/scopekit');
  const scopekit = (line, env) =>
    run(bin, [...line.split(' '), '--root', root], {
      env: { DB: JSON.stringify(options), ...env },
    });
  /** What a failing command prints, whose error must be one line. */
  async function stderrOf(line, env) {
    const { code, stderr } = await scopekit(line, env).then(
      () => ({}),
      (error) => error,
    );
    expect([code, stderr]).toEqual([1, expect.stringMatching(/^scopekit: .*\n$/m)]);
    return stderr;
  }
  return {
    name,
    root,
    scopekit,
    stderrOf,
    failure: (line, env) => stderrOf(line, env).then(withoutProgress),
    onTerminal: (line, answer) =>
      run('sh', ['-c', `echo ${answer} | script -qec '${bin} ${line} --root ${root}' /dev/null`], {
        env: { DB: JSON.stringify(options) },
      }),
    /** Its reader has left before it prints. Gives what it wrote to stderr, and its exit code. */
    unread: (line) =>
      run(
        'sh',
        ['-c', `exec 3>&1; { ${bin} ${line} --root ${root} 2>&3; echo $? >&3; } | head -c 0`],
        {
          env: { DB: JSON.stringify(options) },
        },
      ).then(withoutProgress),
    async rows(sql) {
      const source = await new DataSource(options).initialize();
      const result = await source.query(sql).finally(() => source.destroy());
      // MySQL answers DDL with an object.
      return Array.isArray(result) ? result.map(Object.values) : [];
    },
  };
}

const kinds = ['postgres', 'sqlite', ...(process.env.TEST_MYSQL_URL ? ['mysql'] : [])];

describe.each([
  ['1', 'module', '.js'],
  ['0.3.20', 'commonjs', ''],
])('with TypeORM %s, as %s', (version, type, ending) => {
  test.each(kinds)('a TypeScript app is set up, seeded and dropped on %s', async (kind) => {
    const { name, scopekit, failure, rows } = project(version, kind, {
      'package.json': { type },
      ...typescriptApp(ending),
    });
    expect(await scopekit('db:setup --random-seed 5')).toMatch(
      /^Created .*\nThe schema is synchronized.\nOwners: 2 rows.*\nPets: 2 rows.*\nSeeded.\n$/,
    );
    const quote = kind === 'postgres' ? '"' : '';
    expect(await rows(`SELECT ${quote}orgId${quote}, note FROM owner ORDER BY id`)).toEqual([
      [1, 'listened'],
      [1, 'listened'],
      [2, 'listened'],
    ]);
    expect(await rows('SELECT kind FROM pet')).toEqual([['dog']]);

    await scopekit('seed -d src/data-source.ts --seed Owners --random-seed 5');
    const limit = kind === 'mysql' ? ', unless DDL or clear() committed it' : '';
    expect(await failure('seed', { FAIL: '1' })).toBe(
      `scopekit: Pets failed, and the run was rolled back${limit}: line one line two\n`,
    );
    const names = (await rows('SELECT name FROM owner ORDER BY id')).flat();
    expect(names.slice(3)).toEqual(names.slice(0, 2));

    expect(await scopekit('db:create')).toContain('exists already');
    expect(await failure('db:drop')).toMatch(new RegExp(`--yes to drop the database ".*${name}`));
    expect(await rows('SELECT kind FROM pet')).toHaveLength(1);
    expect(await scopekit('db:drop --yes')).toContain('Dropped');
    expect(await scopekit('db:drop --yes')).toContain('There is no database');
  });

  test.each(['js', 'ts'])(
    'audit:migration writes a migration that runs, in %s',
    async (language) => {
      const load = (names, from) =>
        type === 'module' || language === 'ts'
          ? `import { ${names} } from '${from}';`
          : `const { ${names} } = require('${from}');`;
      const share = type === 'module' || language === 'ts' ? 'export default' : 'module.exports =';
      const { scopekit, rows } = project(version, 'postgres', {
        'package.json': { type },
        [`data-source.${language}`]: `${load('DataSource, EntitySchema', 'typeorm')} ${load('Audited', 'typeorm-scopekit/audit')}
        const Fact = new EntitySchema({ name: 'fact', columns: { id: { type: 'int', primary: true } } });
        Audited()(Fact);
        ${share} new DataSource({ ...JSON.parse(process.env.DB), entities: [Fact], migrations: ['db/migrations/*'], seeds: ['db/seeds/*'] });`,
        ...javascriptApp(type),
      });
      for (let count = 0; count < 2; count++)
        expect(await scopekit('audit:migration db/migrations')).toMatch(
          new RegExp(`-Audit.${language}`),
        );
      await scopekit('db:setup');
      expect(await rows('SELECT operation, after FROM scopekit_change')).toEqual([
        ['CREATE', { id: 7 }],
      ]);
      expect(await rows('SELECT COUNT(*)::int FROM migrations')).toEqual([[3]]);
    },
  );

  test('row-security:migration writes a migration that runs, and check then knows the policies', async () => {
    const role = newRoleName();
    const { scopekit, rows } = project(version, 'postgres', {
      ...javascriptApp(type),
      'package.json': { type },
      'data-source.ts': `import { DataSource, EntitySchema } from 'typeorm'; import { TenantScope } from 'typeorm-scopekit';
        const Fact = new EntitySchema({ name: 'fact', columns: { id: { type: 'int', primary: true } } });
        TenantScope('id')(Fact);
        export default new DataSource({ ...JSON.parse(process.env.DB), entities: [Fact], migrations: ['db/migrations/*'] });`,
    });
    expect(await scopekit(`row-security:migration db/migrations --role ${role}`)).toMatch(
      /-RowSecurity.ts/,
    );
    await scopekit('db:create');
    await rows(`CREATE ROLE ${role}`);
    await scopekit('db:setup');
    expect(
      await rows(`SELECT roles::text FROM pg_policies WHERE policyname = 'scopekit_tenant'`),
    ).toEqual([[`{${role}}`]]);
    await rows('ALTER TABLE fact DISABLE ROW LEVEL SECURITY');
    await expect(scopekit('check')).rejects.toThrow('error ROW_SECURITY_BYPASS fact');
    const made = (
      await rows(`SELECT rolname FROM pg_roles WHERE starts_with(rolname, '${role}')`)
    ).join();
    for (const drop of ['OWNED BY', 'ROLE']) await rows(`DROP ${drop} ${made}`);
  });

  test('db:setup installs the audit trail with the tables, or warns that no migration did', async () => {
    const files = (more) => ({
      ...javascriptApp(type),
      'package.json': { type },
      'data-source.ts': `import { DataSource, EntitySchema } from 'typeorm'; import { Audited } from 'typeorm-scopekit/audit';
        const Fact = new EntitySchema({ name: 'fact', columns: { id: { type: 'int', primary: true } } });
        Audited()(Fact);
        export default new DataSource({ ...JSON.parse(process.env.DB), entities: [Fact], seeds: ['db/seeds/*'], ${more} });`,
    });
    const synchronized = project(version, 'postgres', files(''));
    await synchronized.scopekit('db:setup');
    expect(await synchronized.rows('SELECT operation FROM scopekit_change')).toEqual([['CREATE']]);
    const migrated = project(version, 'postgres', files(`migrations: ['db/migrations/*']`));
    expect(await migrated.scopekit('db:setup')).toContain('does not record fact');
  });

  test('TypeScript may import and export in the ways of both module systems', async () => {
    const { root, scopekit } = project(version, 'sqlite', formsApp(type));
    symlinkSync('../packages/shared', join(root, 'node_modules/shared'));
    expect(JSON.parse(await scopekit('config')).extra).toEqual(
      Object.fromEntries(Object.entries(FORMS).map(([name, [, seen]]) => [name, seen])),
    );
  });

  test('globs match the same files, whichever library TypeORM has', async () => {
    const matched = [
      'dots/.dot.cjs',
      'braces/a.cjs',
      'choice/b.cjs',
      'folder/deep/c.cjs',
      '[id]/e.cjs',
      'absolute/f.cjs',
      'linked/g.cjs',
    ];
    const others = [
      'braces/.h.cjs',
      'braces/deep/i.cjs',
      'folder/.hidden/j.cjs',
      'folder/old/k.cjs',
      'folder/l.skip.cjs',
    ];
    const { root, scopekit } = project(version, 'sqlite', {
      'data-source.cjs': `module.exports = new (require('typeorm').DataSource)(JSON.parse(process.env.DB));`,
      ...Object.fromEntries(
        [...matched, ...others].map((file) => [
          file,
          `module.exports = class { run() { console.log('ran ${file}'); } };`,
        ]),
      ),
    });
    symlinkSync('../linked', join(root, 'folder/link'));
    symlinkSync('.', join(root, 'folder/deep/circle'));
    symlinkSync('nowhere', join(root, 'folder/dead.cjs'));
    const printed = await scopekit('seed -d data-source.cjs', {
      TYPEORM_SEEDING_SEEDS: `braces/*.{js,cjs}, choice/*.(js|cjs), folder, !folder/old, !**/*.skip.cjs, dots/.*, [id]/*, ${root}/absolute/*`,
    });
    expect(printed.match(/(?<=^ran ).*/gm)).toEqual(matched);
  });

  test('a JavaScript app is migrated, and seeded from the environment', async () => {
    const { scopekit, rows } = project(version, 'postgres', {
      'package.json': { type },
      ...javascriptApp(type),
    });
    expect(await scopekit('db:setup -d db/source.js')).toMatch(/migrated.\n$/);
    await scopekit('db:setup -d db/source', {
      TYPEORM_SEEDING_SEEDS: 'db/seeds/*.{js,cjs}, db/more/*.js',
    });
    expect(await rows('SELECT id FROM fact')).toEqual([[7]]);
  });
});

const app = () => project('1', 'postgres', { 'package.json': {}, ...typescriptApp('') });

test.each(kinds)('the flags of typeorm-seeding and typeorm-extension work on %s', async (kind) => {
  const config = `module.exports = [
    { type: 'sqljs', location: 'usual.sqlite' },
    { ...JSON.parse(process.env.DB), name: 'test', entities: ['fact.js'] },
  ];`;
  const { root, scopekit, failure, rows, unread } = project('1', kind, {
    'package.json': {},
    'ormconfig.js': config,
    'db/other.js': config,
    'fact.js': `exports.Fact = new (require('typeorm').EntitySchema)({ name: 'fact', columns: { id: { type: 'int', primary: true } } });`,
    'src/database/seeds/facts.js': `module.exports = class Facts { run(_, source) { return source.manager.insert('fact', { id: 7 }); } };`,
  });
  expect(await scopekit('db:create --connection test --synchronize no')).toMatch(
    /^Created [^\n]*\n$/,
  );
  await scopekit('db:create -f db/other -c test -s yes');
  expect(await unread('seed -n db/other.js -c test -s Facts')).toBe('0\n');
  await rows('ALTER TABLE fact ADD legacy int DEFAULT 1');
  expect(await failure('db:create -c test --synchronize yes')).toContain('may lose data');
  expect(await failure('db:create -c test -s maybe')).toContain('takes yes or no');
  expect(await failure('db:drop -c tset --yes')).toContain('no connection "tset"');
  writeFiles(root, { 'ormconfig.json': {} });
  expect(await failure('db:drop -c test --yes')).toMatch(/ormconfig.js or .*ormconfig.json/);
  expect(await rows('SELECT id, legacy FROM fact')).toEqual([[7, 1]]);
});

test('db:drop asks on a terminal', async () => {
  const { name, scopekit, onTerminal } = app();
  await scopekit('db:create');
  await expect(onTerminal('db:drop', 'n')).rejects.toThrow(
    new RegExp(`Really drop the database "${name}"[^]*Nothing was changed`),
  );
  expect(await onTerminal('db:drop', 'Yes')).toContain('Dropped');
});

test('check prints its findings in each form, fails on an error, and changes nothing', async () => {
  const { root, scopekit, failure, rows } = app();
  await scopekit('db:setup');
  const failed = (line) =>
    scopekit(line).then(
      () => ({}),
      (error) => error,
    );
  const { code, stdout, stderr } = await failed('check --data');
  expect([code, withoutProgress(stderr)]).toEqual([
    1,
    '[1/1] ROW_WITHOUT_TENANT in Owner, by orgId\nscopekit: The check failed with 1 error, 1 warning.\n',
  ]);
  expect(stdout).toMatch(
    /^Owner +tenant by orgId\nPet +none\n\nerror UNDECLARED_ENTITY Pet\n.*\n.*through: 'owner'/m,
  );
  expect((await failed('check --diagram')).stdout).toMatch(
    /^flowchart LR\n[^]*class e1 undeclared\n$/,
  );
  expect(await failure('check --json --diagram')).toContain('not both');

  const edit = (file, from, to) =>
    writeFiles(root, { [file]: readFileSync(join(root, file), 'utf8').replace(from, to) });
  edit(
    'src/data-source.ts',
    'const options',
    "import { patchSelectQueryBuilder } from 'typeorm-scopekit'; patchSelectQueryBuilder({ strict: true }); $&",
  );
  edit(
    'src/data-source.ts',
    '...options',
    '...options, logging: true, dropSchema: true, synchronize: true',
  );
  expect(JSON.parse((await failed('check --json')).stdout).findings[0]).toMatchObject({
    code: 'UNDECLARED_ENTITY',
    entity: 'Pet',
  });
  edit(
    'src/entities/pet.ts',
    '@Entity()',
    "import { TenantScope } from 'typeorm-scopekit'; @TenantScope({ through: 'owner' }) $&",
  );
  expect(await scopekit('check')).toMatch(/\n0 errors, 2 warnings.\n$/);
  expect(await rows('SELECT kind FROM pet')).toHaveLength(1);
});

test('db:setup leaves alone a table that differs', async () => {
  const { scopekit, failure, rows } = app();
  await scopekit('db:setup');
  await scopekit('db:setup');
  await rows(`ALTER TABLE pet ADD legacy text DEFAULT 'kept'`);
  expect(await failure('db:setup')).toContain('may lose data');
  expect(await rows('SELECT legacy FROM pet')).toEqual([['kept'], ['kept']]);
});

test('a long run reports its progress', async () => {
  const { stderrOf } = app();
  expect(await stderrOf('db:setup', { PAUSE: '2500', FAIL: '1' })).toMatch(
    /Owners is running: \d s, 2 rows by factories/,
  );
});

test("it runs under the app's own loader", async () => {
  const files = {
    'package.json': { type: 'module' },
    'data-source.ts': `import { DataSource } from 'typeorm'; export default new DataSource({ ...JSON.parse(process.env.DB!), seeds: ['seed.ts'] });`,
    'seed.ts': `export class Facts { run(_: unknown, source: any) { return source.query('CREATE TABLE fact AS SELECT 7'); } }`,
  };
  const { scopekit, rows } = project('1', 'postgres', files);
  await scopekit('db:setup', { NODE_OPTIONS: '--import tsx' });
  expect(await rows('TABLE fact')).toEqual([[7]]);
});

test('config masks secrets', async () => {
  const secrets = {
    type: 'postgres',
    url: 'postgres://app:hunter@2@db.invalid/shop?sslpassword=hunter2&application_name=web',
    password: 'hunter2',
    ssl: { key: 'hunter2' },
    extra: {
      connectionString: "host=db.invalid password='hunter 2'",
      json: '{"password": "hunter \\" 2"}',
    },
  };
  const printed = await app().scopekit('config', {
    DB: JSON.stringify(secrets),
    TYPEORM_SEEDING_SEEDS: 'other/*.ts',
  });
  expect(printed).not.toMatch(/hunter|2/);
  expect(JSON.parse(printed)).toMatchObject({
    url: 'postgres://app:***@db.invalid/shop?sslpassword=***&application_name=web',
    seeds: ['other/*.ts'],
    factories: ['src/*.factory.ts'],
  });
});

test('it helps, and says in one line what is wrong', async () => {
  const { scopekit, failure, unread } = app();
  expect(await scopekit('--help')).toMatch(
    /db:create[^]*db:drop[^]*db:setup[^]*seed[^]*config[^]*--dataSource[^]*<name> {2,}Connect/,
  );
  expect(await unread('--help')).toBe('0\n');
  for (const [line, message] of [
    ['db:craete', 'Did you mean db:create?'],
    ['seed --sed x', "'--sed'"],
    ['db:create --yes', 'does not take --yes'],
    ['seed -d a.ts -n b.ts', 'Name the file once'],
    ['seed Owners', 'does not take "Owners"'],
    ['seed -d nope.ts', 'There is no file'],
    ['seed -d src/kind.ts', 'must export one DataSource'],
    ['db:setup --seed Nope', 'Found: Owners, Pets'],
    ['seed --random-seed x', 'whole number'],
    ['seed', 'does not exist'],
  ]) {
    const printed = await failure(line);
    expect([printed.includes(message), printed.split('\n').length], printed).toEqual([true, 2]);
  }
});

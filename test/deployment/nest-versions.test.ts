import { cpSync } from 'node:fs';
import { join } from 'node:path';
import { beforeAll, describe, expect, test } from 'vitest';
import { useApps } from '../support/apps.js';
import { filesIn } from '../support/docs.js';
import { run, writeFiles } from '../support/programs.js';

const apps = useApps();

const NEST = [
  'common',
  'core',
  'microservices',
  'platform-express',
  'platform-fastify',
  'platform-socket.io',
  'testing',
  'typeorm',
  'websockets',
];
const OTHERS = [
  ...['@apollo/subgraph@2', 'graphql@16', 'graphql-subscriptions@3', 'graphql-ws', 'ws@8'],
  ...['bullmq@5', 'ioredis@5', 'nestjs-cls@6', 'socket.io-client@4', 'pg', 'sql.js@1.17'],
  ...['reflect-metadata', 'rxjs@7', 'ts-jest@29', 'typescript@5', 'vitest@4.1'],
];
const graphql = (version) =>
  ['graphql', 'apollo', 'mercurius'].map((name) => `@nestjs/${name}@${version}`);

const VITEST_CONFIG = `export default {
  oxc: {
    decorator: { legacy: true },
    assumptions: { setPublicClassFields: true },
    typescript: { removeClassFieldsWithoutInitializer: true },
  },
  test: { dir: 'test', provide: { database: 'postgres' }, testTimeout: 60000, hookTimeout: 60000 },
};`;

const AUTOMOCK = `import { DataSource } from 'typeorm';
  import 'typeorm-scopekit/nestjs';
  import { paginateQuery } from 'typeorm-scopekit/query';
  jest.mock('typeorm');
  test('all of TypeORM is mocked', async () => {
    expect(jest.isMockFunction(DataSource)).toBe(true);
    const posts: any = { findAndCount: jest.fn().mockResolvedValue([[{ id: 1 }], 1]) };
    expect((await paginateQuery(posts, '', {})).items).toEqual([{ id: 1 }]);
  });`;

// The checkout has NestJS 12.
describe.each([
  {
    nest: 10,
    packages: [...graphql(12), '@apollo/server@4', 'mercurius@14', 'fastify@4'],
    more: ['@nestjs/bullmq@10', '@nestjs/schedule@4', 'typeorm@0.3', 'jest@29', '@types/jest@29'],
  },
  {
    nest: 11,
    packages: [...graphql(13), '@apollo/server@5', '@as-integrations/express5', 'mercurius@16'],
    more: ['@nestjs/bullmq@11', '@nestjs/schedule@6', 'typeorm@1', 'jest@30', '@types/jest@30'],
  },
])('with NestJS $nest', ({ nest, packages, more }) => {
  let cwd;
  const report = async (program, args) =>
    JSON.parse(await run(join(cwd, 'node_modules/.bin', program), args, { cwd }));

  beforeAll(async () => {
    const own = NEST.map((name) => `@nestjs/${name}@${nest}`);
    cwd = await apps.install(`nest-${nest}`, [
      apps.tarball,
      ...own,
      ...packages,
      ...more,
      ...OTHERS,
    ]);
  });

  test("the module's own tests pass", async () => {
    for (const path of ['test/add-ons/nestjs', 'test/support', 'examples/free-port.ts'])
      cpSync(path, join(cwd, path), { recursive: true });
    writeFiles(cwd, { 'vitest.config.mjs': VITEST_CONFIG });
    const result = await report('vitest', ['run', '--reporter=json', '--silent']);
    expect(result).toMatchObject({ success: true, numFailedTests: 0 });
    expect(result.numPassedTests).toBeGreaterThan(60);
  });

  test('the tests of docs/testing.md pass under Jest', async () => {
    const compilerOptions = {
      module: 'commonjs',
      target: 'es2021',
      strict: true,
      skipLibCheck: true,
      esModuleInterop: true,
      experimentalDecorators: true,
      emitDecoratorMetadata: true,
    };
    writeFiles(join(cwd, 'unit'), {
      ...filesIn('docs/testing.md'),
      'automock.spec.ts': AUTOMOCK,
      'tsconfig.json': { compilerOptions },
      'package.json': { jest: { preset: 'ts-jest' } },
    });
    expect(await report('jest', ['--config=unit/package.json', '--json', '-i'])).toMatchObject({
      numPassedTests: 4,
      success: true,
    });
  });
});

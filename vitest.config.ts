import { fileURLToPath } from 'node:url';
import { defineConfig } from 'vitest/config';
import { BUNDLE } from './test/support/runner/bundle.js';
import { byProcess } from './test/support/runner/processes.js';

// `typeorm-0.3` and `typeorm-oldest` are other versions of TypeORM, installed under those names.
const typeorm = process.env.TEST_TYPEORM || 'typeorm';
const source = fileURLToPath(new URL('src', import.meta.url));
// A watch has to see the source files themselves.
const bundle = process.argv.includes('run') && BUNDLE;
const databases = ['postgres', 'sqlite', ...(process.env.TEST_MYSQL_URL ? ['mysql'] : [])];

// They build and compile.
const patience = { testTimeout: 180_000, hookTimeout: 300_000 };

const SLOW = 'test/package/{two-copies,large-schema,nest-example}.test.ts';

const slow = [{ name: 'slow', include: [SLOW], ...patience }];

const everyDay = [
  ...databases.flatMap((name) =>
    byProcess({
      name,
      include: ['test/**/*.test.ts'],
      exclude: [
        'test/package/**',
        'test/deployment/**',
        ...(name === 'postgres'
          ? []
          : ['test/add-ons/{audit,row-security}/**', 'test/add-ons/nestjs/!(module).test.ts']),
      ],
      provide: { database: name },
    }),
  ),
  {
    name: 'package',
    include: ['test/package/*.test.ts'],
    exclude: [SLOW],
    ...patience,
    typecheck: { enabled: true, include: ['test/types/*.test-d.ts'] },
  },
];

// The same tests again, as an app's role under row-level security.
const secured = byProcess({
  name: 'secured',
  include: ['boundaries', 'soft-delete', 'pagination', 'add-ons/audit', 'add-ons/typed'].map(
    (folder) => `test/${folder}/**/*.test.ts`,
  ),
  provide: { database: 'postgres', isSecured: true },
});

const LOAD = 'test/deployment/load.test.ts';

const deployment = [
  {
    name: 'deployment',
    include: ['test/deployment/*.test.ts'],
    exclude: [LOAD],
    globalSetup: ['test/support/runner/tarball.ts'],
  },
  // It has the machine to itself.
  { name: 'load', include: [LOAD], sequence: { groupOrder: 1 } },
].map((project) => ({
  ...project,
  provide: { database: 'postgres' },
  testTimeout: 600_000,
  hookTimeout: 900_000,
}));

export default defineConfig(({ mode }) => ({
  resolve: {
    alias: [
      { find: /^typeorm(?=$|\/)/, replacement: typeorm },
      {
        find: /^typeorm-scopekit$/,
        replacement: bundle ? `${bundle}/index.js` : `${source}/index.ts`,
      },
      {
        find: /^typeorm-scopekit\/([\w-]+)$/,
        replacement: bundle ? `${bundle}/$1.js` : `${source}/add-ons/$1/index.ts`,
      },
    ],
  },
  oxc: {
    decorator: { legacy: true },
    assumptions: { setPublicClassFields: true },
    typescript: { removeClassFieldsWithoutInitializer: true },
  },
  test: {
    globalSetup: [
      'test/support/runner/servers.ts',
      ...(bundle ? ['test/support/runner/bundle.ts'] : []),
    ],
    server: {
      deps: {
        // So that it gets the version of TypeORM that is under test.
        inline: ['@nestjs/typeorm'],
        // Node loads the bundle itself, which is quicker, but for the entry that imports that package.
        external: [/\.test-build\/\d+\/(?!nestjs\.js)/],
      },
    },
    // The tests wait for their databases much of the time, so no core is kept free for Vitest itself.
    maxWorkers: '100%',
    reporters: ['default', './test/support/runner/failures-last.ts'],
    testTimeout: 30_000,
    hookTimeout: 60_000,
    setupFiles: ['test/support/runner/typeorm-version.ts'],
    projects: ({ deployment, secured, slow }[mode] ?? everyDay).map((test) => ({
      extends: true,
      test: { globalSetup: [], ...test },
    })),
  },
}));

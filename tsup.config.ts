import { defineConfig } from 'tsup';
import { copyWithoutDoors } from './tools/without-doors.js';

copyWithoutDoors('src', '.build');

const addOns = [
  'query',
  'nestjs',
  'seeding',
  'database',
  'audit',
  'typed',
  'check',
  'row-security',
];
const entry = {
  index: '.build/index.ts',
  ...Object.fromEntries(addOns.map((name) => [name, `.build/add-ons/${name}/index.ts`])),
};

export default defineConfig({
  entry: { ...entry, cli: '.build/add-ons/cli/index.ts' },
  shims: true,
  // The entries share their code, so each class exists once. With `treeshake`, Rollup makes the
  // CommonJS chunks; without it, Sucrase would rewrite modern syntax into slower calls.
  splitting: true,
  treeshake: true,
  format: ['esm', 'cjs'],
  target: 'node20',
  clean: true,
  // tsup sets `baseUrl` for its declaration build, which TypeScript 6 deprecates.
  dts: { entry, compilerOptions: { ignoreDeprecations: '6.0' } },
});

import { defineConfig } from 'tsup';

export default defineConfig({
  entry: { index: 'src/index.ts', query: 'src/query/index.ts', nestjs: 'src/nestjs/index.ts' },
  // The entries share their code, so each class exists once. With `treeshake`, Rollup makes the
  // CommonJS chunks; without it, Sucrase would rewrite modern syntax into slower calls.
  splitting: true,
  treeshake: true,
  format: ['esm', 'cjs'],
  target: 'node20',
  clean: true,
  // tsup sets `baseUrl` for its declaration build, which TypeScript 6 deprecates.
  dts: { compilerOptions: { ignoreDeprecations: '6.0' } },
});

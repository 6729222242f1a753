import { readdirSync, rmSync } from 'node:fs';
import { resolve } from 'node:path';

/** Each run has its own, so that several can go side by side. */
export const BUNDLE = resolve('.test-build', String(process.pid));

const typeormUnderTest = {
  name: 'typeorm-under-test',
  setup(build) {
    build.onResolve({ filter: /^typeorm($|\/)/ }, ({ path }) => ({
      path: path.replace('typeorm', process.env.TEST_TYPEORM || 'typeorm'),
      external: true,
    }));
  },
};

/**
 * Joins the source into a few files. Each test file loads the package anew, and Vitest takes longer
 * over hundreds of modules than most of those files take over their tests.
 */
export async function setup() {
  const addOns = readdirSync('src/add-ons').filter(
    (name) => !['app-files', 'cli', 'insertion'].includes(name),
  );
  const { build } = await import('tsup');
  await build({
    config: false,
    silent: true,
    entry: {
      index: 'src/index.ts',
      ...Object.fromEntries(addOns.map((name) => [name, `src/add-ons/${name}/index.ts`])),
    },
    outDir: BUNDLE,
    format: 'esm',
    target: 'node20',
    sourcemap: true,
    esbuildPlugins: [typeormUnderTest],
    // Else tsup marks the package as external before the plugin sees it.
    noExternal: [/^typeorm(?=$|\/)/],
  });
  return () => rmSync(BUNDLE, { recursive: true, force: true });
}

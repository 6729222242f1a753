import { existsSync, realpathSync } from 'node:fs';
import { createRequire } from 'node:module';
import { resolve } from 'node:path';
import { type DataSource, InstanceChecker } from 'typeorm';
import { UNTOUCHED } from '../../dialects/servers/database.js';
import { exportsOf, filesOf, loader } from '../seeding/internal.js';
import { importAsTypeorm } from '../../typeorm/files.js';
import { TYPESCRIPT_FILE, compilerOfApp } from './compiler.js';
import { ModuleRunner } from './module-runner.js';
import { oneLine } from './terminal.js';

const USUAL_FILES = ['', 'src/'].flatMap((folder) =>
  ['ts', 'js'].map((type) => `${folder}data-source.${type}`),
);

export function dataSourceFile(given: string | undefined): string {
  const file = given ?? USUAL_FILES.find((candidate) => existsSync(candidate));
  if (file === undefined)
    throw new Error('Name the file that exports your DataSource: -d src/data-source.ts');
  const path = ['', '.ts', '.js']
    .map((ending) => resolve(file + ending))
    .find((candidate) => existsSync(candidate));
  if (path) return path;
  throw new Error(`There is no file ${resolve(file)}.`);
}

/** As under ts-node, or with `--import tsx`. */
function runsUnderCompiler(): boolean {
  const options = `${process.execArgv.join(' ')} ${process.env.NODE_OPTIONS ?? ''}`;
  // eslint-disable-next-line @typescript-eslint/no-deprecated -- where such a compiler hooks in
  const { extensions } = createRequire(import.meta.url);
  return '.ts' in extensions || /tsx|ts-node|swc-node|oxc-node/.test(options);
}

function useCompiler(): void {
  if (runsUnderCompiler()) return;
  let runner: ModuleRunner | undefined;
  loader.load = async (path) => {
    if (!TYPESCRIPT_FILE.test(path)) return importAsTypeorm(path);
    const file = realpathSync(path);
    runner ??= new ModuleRunner(compilerOfApp(file));
    return runner.import(file);
  };
}

export async function loadDataSource(given: string | undefined): Promise<DataSource> {
  const file = dataSourceFile(given);
  useCompiler();
  const module = await loader.load(file).catch((cause: unknown) => {
    throw new Error(`${file} could not be loaded: ${oneLine(cause)}`, { cause });
  });
  const exported = await Promise.all(exportsOf(module).map((value) => Promise.resolve(value)));
  const [dataSource, ...others] = new Set(
    exported.filter((value) => InstanceChecker.isDataSource(value)),
  );
  if (dataSource && others.length === 0) return dataSource;
  throw new Error(
    `${file} must export one DataSource, and exports ${dataSource ? others.length + 1 : 'none'}.`,
  );
}

/** TypeORM would load the files of its globs by itself: not as TypeScript, and as other classes than the seeders import. */
async function loaded(list: object | undefined): Promise<unknown[]> {
  const items = Object.values<unknown>((list as Record<string, unknown> | undefined) ?? {});
  const found = items.filter((item) => typeof item !== 'string');
  for (const file of await filesOf(items.filter((item) => typeof item === 'string'))) {
    const values = exportsOf(await loader.load(file)).flat();
    found.push(
      ...values.filter(
        (value) => typeof value === 'function' || InstanceChecker.isEntitySchema(value),
      ),
    );
  }
  // Globs that match nothing stay, as a sign that some were given.
  return found.length > 0 ? [...new Set(found)] : items;
}

/** Opens it as TypeORM's own commands do, without `synchronize`, `dropSchema` and `migrationsRun`. */
export async function whileOpen(dataSource: DataSource, body: () => Promise<void>): Promise<void> {
  if (!dataSource.isInitialized) {
    const lists: Record<string, unknown> = {};
    for (const name of ['entities', 'subscribers', 'migrations'] as const)
      lists[name] = await loaded(dataSource.options[name]);
    await dataSource.setOptions({ ...UNTOUCHED, ...lists }).initialize();
  }
  await body().finally(() => dataSource.destroy());
}

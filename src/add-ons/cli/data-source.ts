import { realpathSync } from 'node:fs';
import { createRequire } from 'node:module';
import { type DataSource, InstanceChecker } from 'typeorm';
import { UNTOUCHED } from '../../dialects/servers/database.js';
import {
  checkedPlace,
  configFile,
  dataSourceIn,
  exportsOf,
  filesOf,
  isFile,
  loader,
  usualFiles,
} from '../app-files/index.js';
import { importAsTypeorm } from '../../typeorm/files.js';
import { TYPESCRIPT_FILE, compilerOfApp } from './compiler.js';
import { ModuleRunner } from './module-runner.js';

/** The flags that choose the data source. */
interface SourceFlags {
  dataSource?: string;
  configName?: string;
  connection?: string;
}

/** A `data-source` file goes before an ormconfig. */
export function dataSourceFile(flags: SourceFlags): string {
  const { dataSource: given } = flags;
  const { root, configName } = checkedPlace('The command', { ...flags, root: process.cwd() });
  if (given !== undefined && configName !== undefined)
    throw new Error('Name the file once, with --dataSource or with --configName.');
  const [usual] = usualFiles(root).dataSources;
  const name =
    given === undefined
      ? (configName ?? usual)
      : (['', '.ts', '.js'].map((ending) => given + ending).find(isFile) ?? given);
  return configFile(
    root,
    name,
    'Name the file that exports your DataSource: -d src/data-source.ts',
  );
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

export function loadDataSource(flags: SourceFlags): Promise<DataSource> {
  const file = dataSourceFile(flags);
  useCompiler();
  return dataSourceIn(file, { root: process.cwd(), connection: flags.connection });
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

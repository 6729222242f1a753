import { DataSource, type DataSourceOptions, InstanceChecker } from 'typeorm';
import { missingSetup } from '../../errors.js';
import { shared } from '../../shared-state.js';
import { assertEnvironmentAgrees } from './environment.js';
import { exportedSource, type Source } from './exported-sources.js';
import { loader } from './modules.js';
import { listIn, pathsFrom, USUAL_GLOBS } from './rooted-paths.js';

interface Choice {
  readonly root: string;
  readonly connection?: string | undefined;
}

/** Two calls that name the same options must get one data source, as a database in memory is that one's alone. */
const made = shared('madeDataSources', () => new WeakMap<object, Map<string, DataSource>>());

async function sourceIn(file: string, { root, connection }: Choice): Promise<Source> {
  const module = await loader.load(file).catch((cause: unknown) => {
    const reason = cause instanceof Error ? cause.message : String(cause);
    throw missingSetup(`${file} could not be loaded: ${reason}`, cause);
  });
  const source = await exportedSource(file, module, connection);
  if (!InstanceChecker.isDataSource(source)) assertEnvironmentAgrees(file, root, source);
  return source;
}

async function completed(root: string, given: DataSourceOptions): Promise<DataSourceOptions> {
  const options = { ...given, ...(await pathsFrom(root, given)) };
  for (const [name, glob] of Object.entries(USUAL_GLOBS)) {
    const usual = name in given ? undefined : await listIn(root, glob);
    if (usual) Object.assign(options, { [name]: usual });
  }
  return options;
}

/** A copy of the options that a file holds. */
export async function optionsIn(file: string, choice: Choice): Promise<DataSourceOptions> {
  const source = await sourceIn(file, choice);
  if (!InstanceChecker.isDataSource(source)) return completed(choice.root, source);
  return { ...source.options, ...(await pathsFrom(choice.root, source.options)) };
}

/** The data source that a file exports, or else one made of its options. It is not opened. */
export async function dataSourceIn(file: string, choice: Choice): Promise<DataSource> {
  const { root } = choice;
  const source = await sourceIn(file, choice);
  if (InstanceChecker.isDataSource(source))
    return source.isInitialized ? source : source.setOptions(await pathsFrom(root, source.options));

  const options = await completed(root, source);
  const byRoot = made.get(source) ?? new Map<string, DataSource>();
  const dataSource = byRoot.get(root) ?? new DataSource(options);
  made.set(source, byRoot.set(root, dataSource));
  return dataSource;
}

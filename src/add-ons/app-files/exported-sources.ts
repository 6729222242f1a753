import { type DataSource, type DataSourceOptions, InstanceChecker } from 'typeorm';
import { missingSetup, show } from '../../errors.js';
import { isRecord } from '../../values.js';
import { exportsOf } from './modules.js';

export type Source = DataSource | DataSourceOptions;

interface Entry {
  readonly source: Source;
  readonly names: readonly string[];
}

const isOptions = (value: unknown): value is DataSourceOptions =>
  isRecord(value) && typeof value.type === 'string';

const settled = (values: readonly unknown[]): Promise<unknown[]> =>
  Promise.all(values.map((value) => Promise.resolve(value)));

/** The `name` of TypeORM 0.2 and 0.3, which 1.x leaves in the options. */
function ownName(source: Source): string[] {
  const options = InstanceChecker.isDataSource(source) ? source.options : source;
  const { name } = options as { name?: unknown };
  return typeof name === 'string' && name ? [name] : [];
}

/** Node gives all of `module.exports` as the default, also where that has a default of its own. */
async function mainExport(module: unknown): Promise<unknown> {
  const inner: unknown = isRecord(module) ? await module.default : undefined;
  if (inner === undefined) return module;
  return isRecord(inner) && inner.__esModule ? ((await inner.default) ?? inner) : inner;
}

async function underTheirKeys(sources: readonly Source[], holders: unknown[]): Promise<Entry[]> {
  const members = holders.filter(isRecord).flatMap((holder) => Object.entries<unknown>(holder));
  const values = await settled(members.map(([, value]) => value));
  return [...new Set(sources)].map((source) => {
    const keys = members.filter((_, index) => values[index] === source).map(([key]) => key);
    return { source, names: [...new Set([...ownName(source), ...keys])] };
  });
}

/** Only the list of an ormconfig has a default. `export default` beside other exports says nothing about which is meant. */
async function entriesOf(module: unknown): Promise<{ entries: Entry[]; hasDefault: boolean }> {
  const main = await mainExport(module);
  const exported = await settled(exportsOf(module));
  const dataSources = exported.filter((value) => InstanceChecker.isDataSource(value));
  if (dataSources.length > 0)
    return { entries: await underTheirKeys(dataSources, [module, main]), hasDefault: false };
  if (Array.isArray(main) || isOptions(main)) {
    const listed = (await settled([main].flat())).filter(
      (value) => isOptions(value) || InstanceChecker.isDataSource(value),
    );
    const entries = listed.map((source) => ({ source, names: [ownName(source)[0] ?? 'default'] }));
    return { entries, hasDefault: true };
  }
  const entries = await underTheirKeys(exported.filter(isOptions), [module, main]);
  return { entries, hasDefault: false };
}

/** The data source, or the options, that `connection` names among a file's exports. */
export async function exportedSource(
  file: string,
  module: unknown,
  connection: string | undefined,
): Promise<Source> {
  const { entries, hasDefault } = await entriesOf(module);
  const [first] = entries;
  if (!first)
    throw missingSetup(`${file} must export one DataSource, or its options, and exports none.`);
  const mayBeUnnamed = connection === 'default' && ownName(first.source).length === 0;
  if (entries.length === 1 && (connection === undefined || mayBeUnnamed)) return first.source;

  const wanted = connection ?? (hasDefault ? 'default' : undefined);
  const [match, ...more] = entries.filter(({ names }) => names.some((name) => name === wanted));
  if (match && more.length === 0) return match.source;
  const all = entries.map(({ names }) => names[0] ?? 'default').join(', ');
  throw missingSetup(
    connection === undefined
      ? `${file} must export one DataSource, and exports ${entries.length}. Name the connection: ${all}.`
      : `${file} has ${match ? 'more than one' : 'no'} connection ${show(connection)}. It has: ${all}.`,
  );
}

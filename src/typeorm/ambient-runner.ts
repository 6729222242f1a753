import { AsyncLocalStorage } from 'node:async_hooks';
import type { DataSource, QueryRunner } from 'typeorm';
import { shared } from '../shared-state.js';

interface Ambient {
  readonly dataSource: DataSource;
  readonly runner: QueryRunner;
  isOver: boolean;
}

const ambients = shared('ambientRunners', () => new AsyncLocalStorage<readonly Ambient[]>());
const redirected = shared('redirectedDataSources', () => new WeakSet<DataSource>());

const open = (): Ambient[] => ambients.getStore()?.filter(({ isOver }) => !isOver) ?? [];

export function ambientRunner(dataSource: DataSource): QueryRunner | undefined {
  return open().find((ambient) => ambient.dataSource === dataSource)?.runner;
}

export function ambientDataSource(): DataSource | undefined {
  return open().at(-1)?.dataSource;
}

/**
 * Gives this runner to all that `body` does with the data source, however it got hold of that.
 * Whatever has no runner asks the data source for one, and releases it afterwards.
 */
export async function withAmbientRunner<T>(
  dataSource: DataSource,
  runner: QueryRunner,
  body: () => Promise<T>,
): Promise<T> {
  if (!redirected.has(dataSource)) {
    redirected.add(dataSource);
    const create = dataSource.createQueryRunner.bind(dataSource);
    dataSource.createQueryRunner = (mode) => ambientRunner(dataSource) ?? create(mode);
  }
  const ambient = { dataSource, runner, isOver: false };
  runner.release = () => Promise.resolve();
  try {
    return await ambients.run([...open(), ambient], body);
  } finally {
    ambient.isOver = true;
    Reflect.deleteProperty(runner, 'release');
  }
}

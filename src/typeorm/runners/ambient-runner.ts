import { AsyncLocalStorage } from 'node:async_hooks';
import type { DataSource, QueryRunner } from 'typeorm';
import { ScopekitError } from '../../errors.js';
import { shared } from '../../shared-state.js';

interface Ambient {
  readonly dataSource: DataSource;
  readonly runner: QueryRunner;
  state: 'open' | 'done' | 'failed';
}

const ambients = shared('ambientRunners', () => new AsyncLocalStorage<readonly Ambient[]>());
const prepared = shared('ambientHolders', () => new WeakSet<DataSource | QueryRunner>());

const around = (state: Ambient['state']): Ambient[] =>
  ambients.getStore()?.filter((ambient) => ambient.state === state) ?? [];

/** When one branch of a `Promise.all` fails, the others go on, and would write after the rollback. */
function assertNotFailed(dataSource: DataSource): void {
  if (!around('failed').some((ambient) => ambient.dataSource === dataSource)) return;
  throw new ScopekitError(
    'UNSUPPORTED_QUERY',
    'This query is part of a seeding that has failed and was rolled back.',
  );
}

export function ambientRunner(dataSource: DataSource): QueryRunner | undefined {
  assertNotFailed(dataSource);
  return around('open').find((ambient) => ambient.dataSource === dataSource)?.runner;
}

export function ambientDataSource(): DataSource | undefined {
  return around('open').at(-1)?.dataSource;
}

/** Whatever has no runner asks the data source for one, and releases it afterwards. */
export function prepareForAmbientUse(dataSource: DataSource, runner: QueryRunner): void {
  if (!prepared.has(dataSource)) {
    const create = dataSource.createQueryRunner.bind(dataSource);
    dataSource.createQueryRunner = (mode) => ambientRunner(dataSource) ?? create(mode);
  }
  if (!prepared.has(runner)) {
    const release = runner.release.bind(runner);
    runner.release = async () =>
      ambients.getStore()?.some((ambient) => ambient.runner === runner) ? undefined : release();
    for (const name of [
      'query',
      'startTransaction',
      'commitTransaction',
      'rollbackTransaction',
    ] as const) {
      const method = runner[name].bind(runner) as (...args: unknown[]) => Promise<never>;
      runner[name] = async (...args: unknown[]) => {
        assertNotFailed(dataSource);
        return method(...args);
      };
    }
  }
  prepared.add(dataSource).add(runner);
}

/** Gives a prepared runner to all that `body` does with the data source, however it got hold of that. */
export async function withAmbientRunner<T>(
  dataSource: DataSource,
  runner: QueryRunner,
  body: () => Promise<T>,
): Promise<T> {
  const ambient: Ambient = { dataSource, runner, state: 'open' };
  try {
    const result = await ambients.run([...around('open'), ambient], body);
    ambient.state = 'done';
    return result;
  } catch (error) {
    ambient.state = 'failed';
    throw error;
  }
}

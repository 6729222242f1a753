import {
  type DataSource,
  type EntityManager,
  type EntityTarget,
  type ObjectLiteral,
  type QueryRunner,
  Repository,
} from 'typeorm';
import { dataSourceOf, type Select } from './members.js';

/**
 * Stand-ins let us mark the builders that TypeORM makes for its own purposes. A mark travels with
 * the builder, so unlike async-local state it never reaches a listener's queries.
 */
export type Mark = (builder: Select) => void;

/** Behaves as `target` but for the given members, also when its own methods use them. */
export function standIn<T extends object>(target: T, members: Record<string, unknown>): T {
  return new Proxy(target, {
    get: (_, key, receiver): unknown =>
      Object.hasOwn(members, key) ? members[key as string] : Reflect.get(target, key, receiver),
    set: (_, key, value) => Reflect.set(target, key, value),
  });
}

export function withDataSource<T extends object>(holder: T, dataSource: DataSource): T {
  return standIn(holder, { dataSource, connection: dataSource });
}

function marking(maker: DataSource | EntityManager, mark: Mark): (...args: unknown[]) => Select {
  return (...args) => {
    const builder = (
      maker as { createQueryBuilder(...args: unknown[]): Select }
    ).createQueryBuilder(...args);
    mark(builder);
    return builder;
  };
}

/** For TypeORM's loaders, which make their builders from the data source. */
export function markingLoader<T extends object>(loader: T, mark: Mark): T {
  const dataSource = dataSourceOf(loader);
  return withDataSource(
    loader,
    standIn(dataSource, { createQueryBuilder: marking(dataSource, mark) }),
  );
}

export function markingManager(
  manager: EntityManager,
  mark: Mark,
  members: Record<string, unknown> = {},
): EntityManager {
  const result: EntityManager = standIn(manager, {
    createQueryBuilder: marking(manager, mark),
    getRepository: (target: EntityTarget<ObjectLiteral>) =>
      repositoryOn(result, target, manager.queryRunner),
    ...members,
  });
  return result;
}

const REAL: unique symbol = Symbol.for('typeorm-scopekit.real-runner');

/** The runner that one or more stand-ins stand for. */
export function realRunner(runner: QueryRunner): QueryRunner {
  return (runner as { [REAL]?: QueryRunner })[REAL] ?? runner;
}

/** Its methods run on the real runner, because the driver keeps track of that by identity. */
export function runnerStandIn(runner: QueryRunner, members: Record<string, unknown>): QueryRunner {
  return new Proxy(runner, {
    get: (_, key): unknown => {
      if (Object.hasOwn(members, key)) return members[key as string];
      if (key === REAL) return realRunner(runner);
      const value: unknown = Reflect.get(runner, key);
      return typeof value === 'function' ? value.bind(runner) : value;
    },
    set: (_, key, value) => Reflect.set(runner, key, value),
  });
}

/** For TypeORM's persistence code, which makes its builders from the runner's manager. */
export function markingRunner(runner: QueryRunner, mark: Mark): QueryRunner {
  return runnerStandIn(runner, { manager: markingManager(runner.manager, mark) });
}

/** Not constructed, since typeorm-transactional puts an accessor in the place of `manager`. */
export function repositoryOn(
  manager: EntityManager,
  target: EntityTarget<ObjectLiteral>,
  queryRunner: QueryRunner | undefined,
): Repository<ObjectLiteral> {
  return Object.create(Repository.prototype, {
    manager: { value: manager },
    target: { value: target },
    queryRunner: { value: queryRunner },
  }) as Repository<ObjectLiteral>;
}

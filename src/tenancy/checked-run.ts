import type { EntityMetadata, QueryRunner } from 'typeorm';
import { stateOf } from '../scopes/builder-state.js';
import { workingCopy } from '../typeorm/copies.js';
import { type Builder, dataSourceOf, type ExpressionMap } from '../typeorm/members.js';
import { runnerStandIn } from '../typeorm/stand-ins.js';
import { runnerOf } from '../typeorm/writes.js';
import { cannotGuard } from './errors.js';

/** Runs `body` on the builder's connection or, if it has none, on one to the primary. */
export async function onRunner<T>(
  builder: Builder,
  body: (runner: QueryRunner) => Promise<T>,
): Promise<T> {
  const given = runnerOf(builder);
  const runner = given ?? dataSourceOf(builder).createQueryRunner('master');
  try {
    return await body(runner);
  } finally {
    if (!given) await runner.release();
  }
}

/**
 * Executes a copy of a write, with `check` between its listeners, which may change the values, and
 * its statement. Both use one connection, so a full pool cannot make them wait for each other.
 */
export function runChecked<T>(
  builder: Builder,
  execute: (builder: Builder) => Promise<T>,
  plan: { changes?: Partial<ExpressionMap>; check: (runner: QueryRunner) => Promise<void> },
): Promise<T> {
  return onRunner(builder, (runner) => {
    const copy = workingCopy(builder);
    Object.assign(copy.expressionMap, plan.changes);
    const query = async (...args: Parameters<QueryRunner['query']>): Promise<unknown> => {
      await plan.check(runner);
      return runner.query(...args);
    };
    return execute(copy.setQueryRunner(runnerStandIn(runner, { query })));
  });
}

/** No check runs for a write in a CTE, and TypeORM may mix up its parameters with its neighbours'. */
export function refuseInCommonTable(builder: Builder, entity: EntityMetadata): void {
  if (!stateOf(builder)?.inCommonTable) return;
  throw cannotGuard(
    entity,
    'it sets a tenant or a key inside a common table expression',
    'Run it as a statement of its own.',
  );
}

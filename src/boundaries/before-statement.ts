import type { EntityMetadata, QueryResult, QueryRunner } from 'typeorm';
import { stateOf } from '../scopes/choose/index.js';
import { atomically } from '../sql/atomically.js';
import { onRunner } from '../sql/on-runner.js';
import { workingCopy } from '../typeorm/builder-copies.js';
import type { Builder, ExpressionMap } from '../typeorm/members.js';
import { runnerStandIn } from '../typeorm/stand-ins.js';
import { cannotGuard } from './errors.js';

/** The statement of a write, as TypeORM is about to send it. */
export interface Statement {
  readonly builder: Builder;
  readonly runner: QueryRunner;
  readonly sql: string;
  readonly parameters: unknown[];
}

interface Plan {
  readonly changes?: Partial<ExpressionMap>;
  /** Returns what is left to check after the statement. */
  readonly check?: (runner: QueryRunner) => Promise<readonly (() => Promise<void>)[]>;
  /** Sends the statement in TypeORM's place. */
  readonly send?: ((statement: Statement) => Promise<QueryResult>) | undefined;
}

/**
 * Executes a copy of a write, with `check` between its listeners, which may change the values, and
 * its statement. Both use one connection, so a full pool cannot make them wait for each other.
 */
export function runChecked<T>(
  builder: Builder,
  execute: (builder: Builder) => Promise<T>,
  { changes, check, send }: Plan,
): Promise<T> {
  return onRunner(builder, (runner) => {
    const copy = workingCopy(builder);
    Object.assign(copy.expressionMap, changes);
    const query = async (sql: string, parameters: unknown[]): Promise<QueryResult> => {
      const afterwards = (await check?.(runner)) ?? [];
      const write = (): Promise<QueryResult> =>
        send
          ? send({ builder: copy, runner, sql, parameters })
          : runner.query(sql, parameters, true);
      if (afterwards.length === 0) return write();
      return atomically(runner, async () => {
        const result = await write();
        for (const step of afterwards) await step();
        return result;
      });
    };
    return execute(copy.setQueryRunner(runnerStandIn(runner, { query })));
  });
}

/** No check runs for a write in a CTE, and TypeORM may mix up its parameters with its neighbours'. */
export function refuseInCommonTable(builder: Builder, entity: EntityMetadata): void {
  if (!stateOf(builder)?.inCommonTable) return;
  throw cannotGuard(
    entity,
    'it needs a check, and stands inside a common table expression',
    'Run it as a statement of its own.',
  );
}

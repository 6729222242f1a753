import { AsyncLocalStorage } from 'node:async_hooks';
import type { QueryRunner } from 'typeorm';
import { dropTemporary, rollbackDropsTemporaries } from '../dialects/set-statements.js';
import { nextId, shared } from '../shared-state.js';
import { Statements } from './statements.js';

/** The last operation that was started on a connection, or inside another operation. */
const latest = shared('latestOperations', () => new WeakMap<object, Promise<unknown>>());

/** The operation on each connection whose listeners are running. */
const enclosing = shared(
  'enclosingOperations',
  () => new AsyncLocalStorage<Map<QueryRunner, object>>(),
);

const ignore = (): void => undefined;

/**
 * Runs `body` all or nothing: in a transaction of its own, or under a savepoint in the caller's.
 * Bodies on one connection take turns, or the rollback of one would undo a part of another.
 */
export function atomically<T>(runner: QueryRunner, body: () => Promise<T>): Promise<T> {
  const outer = enclosing.getStore();
  const queue = outer?.get(runner) ?? runner;
  const inner = new Map(outer).set(runner, {});
  const result = (latest.get(queue) ?? Promise.resolve()).then(() =>
    enclosing.run(inner, () =>
      (runner.isTransactionActive ? underSavepoint : inTransaction)(runner, body),
    ),
  );
  latest.set(queue, result.then(ignore, ignore));
  return result;
}

async function inTransaction<T>(runner: QueryRunner, body: () => Promise<T>): Promise<T> {
  await runner.startTransaction();
  try {
    const result = await body();
    await runner.commitTransaction();
    return result;
  } catch (error) {
    // If the connection is gone, so is the transaction, and the first error says why.
    await runner.rollbackTransaction().catch(ignore);
    throw error;
  }
}

/** Not TypeORM's nested transaction, which would tell subscribers of a commit. */
async function underSavepoint<T>(runner: QueryRunner, body: () => Promise<T>): Promise<T> {
  const savepoint = `SAVEPOINT scopekit_${nextId()}`;
  await runner.query(savepoint);
  try {
    const result = await body();
    await runner.query(`RELEASE ${savepoint}`);
    return result;
  } catch (error) {
    await runner.query(`ROLLBACK TO ${savepoint}`).catch(ignore);
    throw error;
  }
}

/** For use inside {@link atomically}. It leaves no temporary table on the connection. */
export async function withStatements<T>(
  runner: QueryRunner,
  feature: string,
  body: (sql: Statements) => Promise<T>,
): Promise<T> {
  const sql = new Statements(runner, feature);
  const dropAll = async (): Promise<void> => {
    for (const name of sql.temporaries) await sql.run(dropTemporary(sql.dialect, name));
  };
  try {
    const result = await body(sql);
    await dropAll();
    return result;
  } catch (error) {
    if (!rollbackDropsTemporaries(sql.dialect)) await dropAll().catch(ignore);
    throw error;
  }
}

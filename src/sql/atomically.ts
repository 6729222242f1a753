import { AsyncLocalStorage } from 'node:async_hooks';
import type { QueryRunner } from 'typeorm';
import { explainSavepointError } from '../dialects/savepoints.js';
import { rethrowWithCallers } from '../errors.js';
import { nextId, shared } from '../shared-state.js';
import { rollBackWhole } from '../typeorm/runners/transactions.js';

/** The last operation that was started on a connection, or inside another operation. */
const latest = shared('latestOperations', () => new WeakMap<object, Promise<unknown>>());

interface Turn {
  readonly runner: QueryRunner;
  isOver: boolean;
}

/** The operations that the running code is a part of, as their listeners are. */
const enclosing = shared('enclosingOperations', () => new AsyncLocalStorage<readonly Turn[]>());

export const ignore = (): void => undefined;

/**
 * Runs `body` all or nothing: in a transaction of its own, or under a savepoint in the caller's.
 * All else on the connection waits for it, or its rollback would undo that too.
 */
export function atomically<T>(runner: QueryRunner, body: () => Promise<T>): Promise<T> {
  const outer = enclosing.getStore()?.filter(({ isOver }) => !isOver) ?? [];
  const queue = outer.findLast((turn) => turn.runner === runner) ?? runner;
  const turn = { runner, isOver: false };

  const result = (latest.get(queue) ?? Promise.resolve()).then(async () => {
    const release = holdOthers(turn, ended);
    try {
      const run = runner.isTransactionActive ? underSavepoint : inTransaction;
      return await enclosing.run([...outer, turn], () => run(runner, body));
    } finally {
      turn.isOver = true;
      release();
    }
  });
  const ended: Promise<void> = result.then(ignore, ignore);
  latest.set(queue, ended);
  // V8 follows no promise that two are waiting for.
  return result.catch(rethrowWithCallers);
}

function holdOthers(turn: Turn, ended: Promise<void>): () => void {
  const { runner } = turn;
  const before = Object.getOwnPropertyDescriptor(runner, 'query');
  const query = runner.query.bind(runner);
  const waiting = (...args: Parameters<QueryRunner['query']>): Promise<unknown> =>
    turn.isOver || enclosing.getStore()?.includes(turn)
      ? query(...args)
      : ended.then(() => runner.query(...args));
  Object.assign(runner, { query: waiting });
  return () => {
    if (before) Object.defineProperty(runner, 'query', before);
    else Reflect.deleteProperty(runner, 'query');
  };
}

async function inTransaction<T>(runner: QueryRunner, body: () => Promise<T>): Promise<T> {
  await runner.startTransaction();
  try {
    const result = await body();
    await runner.commitTransaction();
    return result;
  } catch (error) {
    await rollBackWhole(runner);
    throw error;
  }
}

/** Not TypeORM's nested transaction, which would tell subscribers of a commit. */
async function underSavepoint<T>(runner: QueryRunner, body: () => Promise<T>): Promise<T> {
  const savepoint = `SAVEPOINT scopekit_${nextId()}`;
  await runner.query(savepoint).catch(explainSavepointError);
  try {
    const result = await body();
    await runner.query(`RELEASE ${savepoint}`);
    return result;
  } catch (error) {
    await runner.query(`ROLLBACK TO ${savepoint}`).catch(ignore);
    throw error;
  }
}

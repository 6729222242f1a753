import type { QueryRunner } from 'typeorm';

/** While a nested transaction is open, TypeORM rolls back only that. One may even open meanwhile. */
export async function rollBackWhole(runner: QueryRunner): Promise<void> {
  for (let tries = 0; tries < 3 && runner.isTransactionActive; tries++) {
    (runner as { transactionDepth?: number }).transactionDepth = 1;
    // If the connection is gone, so is the transaction.
    await runner.rollbackTransaction().catch(() => undefined);
  }
}

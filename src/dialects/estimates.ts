import type { ObjectLiteral } from 'typeorm';
import type { Dialect } from './dialect.js';

type Run = (sql: string) => Promise<ObjectLiteral[]>;

/** How many rows the planner expects of a query. Nothing where it does not say. */
export async function plannedRows(
  dialect: Dialect | undefined,
  sql: string,
  run: Run,
): Promise<number | undefined> {
  if (dialect === 'postgres') {
    const [row] = await run(`EXPLAIN (FORMAT JSON) ${sql}`);
    const [plan] = row?.['QUERY PLAN'] as { Plan: { 'Plan Rows': number } }[];
    return plan?.Plan['Plan Rows'];
  }
  // MySQL tells how many rows it reads from each table, which is not how many groups they make.
  if (dialect !== 'mysql' || /\b(?:distinct|group by)\b/i.test(sql)) return undefined;
  // MySQL 9 answers with a tree unless asked for the table.
  const steps = (await run(`EXPLAIN FORMAT=TRADITIONAL ${sql}`)).filter(
    ({ id, rows }) => Number(id) === 1 && rows !== null,
  );
  if (steps.length === 0) return undefined;
  return Math.round(
    steps.reduce(
      (total, step) => (total * Number(step.rows) * Number(step.filtered ?? 100)) / 100,
      1,
    ),
  );
}

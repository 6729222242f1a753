import { inspect } from 'node:util';
import type { Logger } from 'typeorm';

let showing = false;
const ignore = () => undefined;

/** Prints the statements of the call being shown, with long column lists cut short. */
export const sqlPrinter: Logger = {
  logQuery(sql, parameters) {
    if (!showing) return;
    const short = sql.replace(/^SELECT "\w+"\."\w+" AS .*? FROM/, 'SELECT … FROM');
    const values = Array.isArray(parameters) && parameters.length > 0 ? parameters : undefined;
    console.log(`  ${short}${values ? `  -- ${JSON.stringify(values)}` : ''}`);
  },
  logQueryError: ignore,
  logQuerySlow: ignore,
  logSchemaBuild: ignore,
  logMigration: ignore,
  log: ignore,
};

function print(result: unknown): void {
  if (Array.isArray(result)) result.forEach(print);
  else if (typeof result === 'object' && result && 'items' in result) {
    const { items, ...rest } = result;
    print(items);
    print(rest);
  } else console.log(`  → ${inspect(result, { breakLength: Infinity, compact: true })}`);
}

/** Prints a call, its SQL and its rows. */
export async function show(label: string, call: () => Promise<unknown>): Promise<void> {
  console.log(`\n${label}`);
  showing = true;
  try {
    print(await call());
  } finally {
    showing = false;
  }
}

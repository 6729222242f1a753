import { QueryFailedError } from 'typeorm';
import type { Dialect } from './dialect.js';

/** MySQL has no partial index, so there the index ends in a column that is NULL for deleted rows. */
export function hasPartialIndexes(dialect: Dialect): boolean {
  return dialect !== 'mysql';
}

/** Whether a statement failed on this index. SQLite names its columns, and the others the index. */
export function violates(
  error: unknown,
  index: { name: string; table: string; columns: readonly string[] },
): boolean {
  if (!(error instanceof QueryFailedError)) return false;
  const { code, constraint } = error.driverError as { code?: string; constraint?: string };
  if (code === '23505') return constraint === index.name;
  if (code === 'ER_DUP_ENTRY') return error.message.endsWith(`${index.name}'`);
  const columns = index.columns.map((column) => `${index.table}.${column}`).join(', ');
  return error.message.endsWith(`UNIQUE constraint failed: ${columns}`);
}

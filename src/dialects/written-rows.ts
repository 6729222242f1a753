import type { QueryResult } from 'typeorm';
import type { Dialect } from './dialect.js';

/** Whether a write can return its rows' keys. SQLite can, but its drivers then lose other results. */
export function returnsWrittenKeys(dialect: Dialect): boolean {
  return dialect === 'postgres';
}

/** Whether another connection can write between two statements of a transaction. */
export function hasOtherWriters(dialect: Dialect): boolean {
  return dialect !== 'sqlite';
}

/** MySQL's upsert meets a row by any unique key, whichever the statement names. */
export function meetsByAnyKey(dialect: Dialect): boolean {
  return dialect === 'mysql';
}

/** The first key that MySQL counted up for an insert, and how many rows that wrote. */
export function countedRows({ raw }: QueryResult): { first: bigint; count: number } {
  const { insertId, affectedRows } = raw as { insertId: number | string; affectedRows: number };
  return { first: BigInt(insertId), count: affectedRows };
}

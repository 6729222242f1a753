import type { DataSource } from 'typeorm';
import { type Column, dataSourceOf } from '../../typeorm/members.js';
import { dialectOf } from '../dialect.js';

/** SQLite keeps jsonb in a binary form of its own. */
export function readableValue(column: Column, sql: string): string {
  return column.type === 'jsonb' && dialectOf(dataSourceOf(column.entityMetadata)) === 'sqlite'
    ? `json(${sql})`
    : sql;
}

/** Beside a computed number, SQLite does not turn text into a number, and takes any text for greater. */
export function comparableNumber(dataSource: DataSource, value: unknown): unknown {
  return typeof value === 'string' && dialectOf(dataSource) === 'sqlite' ? Number(value) : value;
}

export function hasDistinctOn(dataSource: DataSource): boolean {
  return dialectOf(dataSource) === 'postgres';
}

/** TypeORM's drivers for SQLite have no streams. */
export function canStream(dataSource: DataSource): boolean {
  return dialectOf(dataSource) !== 'sqlite';
}

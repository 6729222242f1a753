import { type Column, dataSourceOf } from '../typeorm/members.js';
import { typeNameOf } from './column-kinds.js';
import { type Dialect, dialectOf } from './dialect.js';

/** How many digits of a second a column keeps, or nothing if it holds no date with a time. */
export function fractionDigitsOf(column: Column): number | undefined {
  const dialect = dialectOf(dataSourceOf(column.entityMetadata));
  const type = typeNameOf(column);
  // SQLite keeps any text, but TypeORM reads only three digits as UTC.
  if (dialect === 'sqlite') return /datetime|text|char/.test(type) ? 3 : undefined;
  if (!/^(timestamp|datetime)/.test(type)) return undefined;
  return column.precision ?? (dialect === 'postgres' ? 6 : 0);
}

/** The time of this statement. PostgreSQL's CURRENT_TIMESTAMP is that of the transaction. */
export const CLOCK: Record<Dialect, string> = {
  postgres: 'clock_timestamp()',
  mysql: 'NOW(6)',
  sqlite: "strftime('%Y-%m-%d %H:%M:%f', 'now')",
};

/**
 * A moment as text in the session's time zone, which any date column takes back unchanged.
 * PostgreSQL's has an offset, which a column without a time zone ignores.
 */
export function momentAsText(dialect: Dialect, expression: string): string {
  if (dialect === 'postgres') return `CAST(CAST(${expression} AS timestamptz) AS text)`;
  return dialect === 'mysql' ? `CAST(${expression} AS CHAR)` : expression;
}

/** For comparing two columns. Going from local time to a zone is ambiguous once a year. */
export function comparableMoment(expression: string, column: Column, other: Column): string {
  const isZoned = (candidate: Column): boolean => typeNameOf(candidate).endsWith('with time zone');
  return isZoned(column) && !isZoned(other) ? `CAST(${expression} AS timestamp)` : expression;
}

/** A date in the time zone in which the database writes its own clock, whatever the driver's is. */
export function instant(dialect: Dialect, date: Date, bind: (value: unknown) => string): string {
  const iso = date.toISOString();
  if (dialect === 'postgres') return `CAST(${bind(iso)} AS timestamptz)`;
  const utc = iso.slice(0, -1).replace('T', ' ');
  if (dialect === 'mysql') return `CONVERT_TZ(${bind(utc)}, '+00:00', @@session.time_zone)`;
  // SQLite compares text, and TypeORM's own deletions have no fraction.
  return bind(utc.replace(/\.000$/, ''));
}

/** Selects a column so that its value survives the driver, which rounds dates and big numbers. */
export function exactValue(dialect: Dialect, column: Column, expression: string): string {
  const type = typeNameOf(column);
  if (dialect === 'sqlite')
    return /big|int8/.test(type) ? `CAST(${expression} AS TEXT)` : expression;
  if (!/time|date|bigint/.test(type)) return expression;
  return `CAST(${expression} AS ${dialect === 'postgres' ? 'text' : 'CHAR'})`;
}

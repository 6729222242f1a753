import { type Column, dataSourceOf } from '../../typeorm/members.js';
import { type Dialect, dialectOf } from '../dialect.js';
import { typeNameOf } from './column-kinds.js';

/** Whether a type holds one date with a time. */
export function isMomentType(type: string): boolean {
  return /^(timestamp|datetime)[a-z ]*$/.test(type);
}

/** How many digits of a second a column keeps, or nothing if it holds no date with a time. */
export function fractionDigitsOf(column: Column): number | undefined {
  const dialect = dialectOf(dataSourceOf(column.entityMetadata));
  const type = typeNameOf(column);
  // SQLite keeps any text, but TypeORM reads only three digits as UTC.
  if (dialect === 'sqlite') return /datetime|text|char/.test(type) ? 3 : undefined;
  if (!isMomentType(type) || column.isArray) return undefined;
  return column.precision ?? (dialect === 'postgres' ? 6 : 0);
}

/** The time of this statement. PostgreSQL's CURRENT_TIMESTAMP is that of the transaction. */
export const CLOCK: Record<Dialect, string> = {
  postgres: 'clock_timestamp()',
  mysql: 'NOW(6)',
  sqlite: "strftime('%Y-%m-%d %H:%M:%f', 'now')",
};

/** PostgreSQL prints JSON in ISO style under every DateStyle, and reads that under every one. */
function isoText(expression: string): string {
  return `(to_json(${expression}) #>> '{}')`;
}

/**
 * A moment as text in the session's time zone, which any date column takes back unchanged.
 * PostgreSQL's has an offset, which a column without a time zone ignores.
 */
export function momentAsText(dialect: Dialect, expression: string): string {
  if (dialect === 'postgres') return isoText(`CAST(${expression} AS timestamptz)`);
  return dialect === 'mysql' ? `CAST(${expression} AS CHAR)` : expression;
}

/** Whether a column holds a true moment, where others hold the local time of the session that wrote it. */
export function isZoned(column: Column): boolean {
  // PostgreSQL's name for its `timestamp` goes on, so the bare word is MySQL's.
  return /^timestamp( with time zone)?$/.test(typeNameOf(column));
}

/** For comparing two columns. Going from local time to a zone is ambiguous once a year. */
export function comparableMoment(expression: string, column: Column, other: Column): string {
  const isCast = typeNameOf(column).endsWith('with time zone') && !isZoned(other);
  return isCast ? `CAST(${expression} AS timestamp)` : expression;
}

export const hasTimeZones = (dialect: Dialect): boolean => dialect !== 'sqlite';

/** Time zones differ by quarters of an hour, and by at most 26 hours. */
export function areZonesApart(microseconds: string): string {
  return `MOD(${microseconds}, ${15 * 60e6}) = 0 AND ABS(${microseconds}) <= ${26 * 3600e6}`;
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

/** True where a column holds a moment, and that is before an {@link instant}. */
export function liesBefore(dialect: Dialect, column: string, limit: string): string {
  if (dialect === 'postgres') return `${column} < ${limit}`;
  // MySQL's zero date is no moment, and in a NOT NULL column it even passes for NULL, so for live.
  if (dialect === 'mysql') return `${column} >= '1000-01-01' AND ${column} < ${limit}`;
  // SQLite's column may hold anything, and any number is less than any text.
  return `${column} GLOB '[1-9]???-??-??[ T]??[:]??*' AND julianday(${column}) < julianday(${limit})`;
}

function exactInPostgres(type: string, expression: string): string {
  if (/^(smallint|integer|uuid|text|character varying|boolean|bytea)$/.test(type))
    return expression;
  if (/^(date|timestamp[a-z ]*)$/.test(type)) return isoText(expression);
  const text = `CAST(${expression} AS text)`;
  if (type !== 'real' && type !== 'double precision') return text;
  // A cast rounds a float where extra_float_digits is not positive.
  const digits = `to_char(CAST(${expression} AS double precision), '9.${'9'.repeat(16)}EEEE')`;
  return `CASE WHEN ABS(${expression}) < 'Infinity' THEN ${digits} ELSE ${text} END`;
}

/**
 * Selects a column so that its value survives the session's settings and the driver, which rounds
 * dates and big numbers and makes objects of other types.
 */
export function exactValue(dialect: Dialect, column: Column, expression: string): string {
  const type = typeNameOf(column);
  if (dialect === 'postgres') return exactInPostgres(column.isArray ? 'array' : type, expression);
  if (dialect === 'sqlite')
    return /big|int8/.test(type) ? `CAST(${expression} AS TEXT)` : expression;
  // MySQL prints a float with six digits, and compares it as a double.
  if (type === 'float') return `(${expression} + 0e0)`;
  return /time|date|bigint|decimal/.test(type) ? `CAST(${expression} AS CHAR)` : expression;
}

import type { Column } from '../../typeorm/members.js';
import type { Dialect } from '../dialect.js';
import { typeNameOf } from './column-kinds.js';
import {
  CLOCK,
  comparableMoment,
  fractionDigitsOf,
  instant,
  isMomentType,
  isZoned,
  liesBefore,
} from './dates.js';

/** A column that tells when a row was deleted: by a date, or by a count of ticks since 1970. */
export interface MarkTime {
  readonly column: Column;
  /** Set for a count. */
  readonly perSecond?: 1 | 1000 | undefined;
}

/** In 1973. A smaller number is a flag or an id, or counts in another unit, and tells no row's age. */
const EARLIEST = 100_000_000;

type Bind = (value: unknown) => string;

export const isCountType = (type: string): boolean =>
  /^((unsigned )?big ?)?int(eger|4|8)?$|^(numeric|decimal)$/.test(type);

/** Whether a column of this type can be that. */
export const fitsType = ({ perSecond }: MarkTime, type: string): boolean =>
  perSecond ? isCountType(type) : isMomentType(type);

/** How many digits of a second it keeps, or nothing if it holds no moment. */
export function digitsOf({ column, perSecond }: MarkTime): number | undefined {
  return perSecond ? Math.log10(perSecond) : fractionDigitsOf(column);
}

/** Whether it holds a true moment, and not the local time of the session that wrote it. */
export function isAbsolute({ column, perSecond }: MarkTime): boolean {
  return perSecond !== undefined || isZoned(column);
}

/** Its value as a date. */
export function asDate(dialect: Dialect, { perSecond }: MarkTime, sql: string): string {
  if (!perSecond) return sql;
  const seconds = perSecond === 1 ? sql : `${sql} * 0.001`;
  return {
    postgres: `to_timestamp(${seconds})`,
    mysql: `FROM_UNIXTIME(${seconds})`,
    sqlite: `strftime('%Y-%m-%d %H:%M:%f', ${seconds}, 'unixepoch')`,
  }[dialect];
}

function fromDate(dialect: Dialect, { perSecond }: MarkTime, sql: string): string {
  if (!perSecond) return sql;
  return {
    postgres: `CAST(FLOOR(EXTRACT(EPOCH FROM CAST(${sql} AS timestamptz)) * ${perSecond}) AS bigint)`,
    mysql: `FLOOR(UNIX_TIMESTAMP(CAST(${sql} AS DATETIME(6))) * ${perSecond})`,
    sqlite: `(CAST(ROUND((julianday(${sql}) - 2440587.5) * 86400000) AS INTEGER) / ${1000 / perSecond})`,
  }[dialect];
}

/** One date for all rows, or its text, as a value for it. As a subquery it is worked out once. */
export function fixedIn(dialect: Dialect, time: MarkTime, sql: string): string {
  return time.perSecond ? `(SELECT ${fromDate(dialect, time, sql)})` : sql;
}

/** The present as a value for it. A date gets what TypeORM writes. */
export function nowIn(dialect: Dialect, time: MarkTime): string {
  return time.perSecond ? fixedIn(dialect, time, CLOCK[dialect]) : 'CURRENT_TIMESTAMP';
}

/** The value of one as a value for another. */
export function converted(dialect: Dialect, from: MarkTime, to: MarkTime, sql: string): string {
  if (from.perSecond === to.perSecond) return sql;
  return fromDate(dialect, to, asDate(dialect, from, sql));
}

/** Its value in the form in which it equals that of `other`, if both mean one moment. */
export function comparable(dialect: Dialect, own: MarkTime, other: MarkTime, sql: string): string {
  if (own.perSecond && other.perSecond) {
    if (own.perSecond >= other.perSecond) return sql;
    return dialect === 'postgres' ? `(CAST(${sql} AS bigint) * 1000)` : `(${sql} * 1000)`;
  }
  if (own.perSecond) {
    const date = asDate(dialect, own, sql);
    return dialect === 'postgres' && !isAbsolute(other) ? `CAST(${date} AS timestamp)` : date;
  }
  if (!other.perSecond) return comparableMoment(sql, own.column, other.column);
  return dialect === 'sqlite' ? `strftime('%Y-%m-%d %H:%M:%f', ${sql})` : sql;
}

/** From `a` to `b`, on the session's clock. Not for SQLite, which has no time zones. */
export function microsecondsBetween(
  dialect: Dialect,
  a: MarkTime & { readonly sql: string },
  b: MarkTime & { readonly sql: string },
): string {
  const [from, to] = [comparable(dialect, a, b, a.sql), comparable(dialect, b, a, b.sql)];
  if (dialect === 'mysql') return `TIMESTAMPDIFF(MICROSECOND, ${from}, ${to})`;
  const seconds = (sql: string): string => `CAST(EXTRACT(EPOCH FROM ${sql}) AS numeric)`;
  return `((${seconds(to)} - ${seconds(from)}) * 1000000)`;
}

/** True where it holds a moment before `limit`. */
export function isBefore(
  dialect: Dialect,
  { perSecond }: MarkTime,
  { sql, limit }: { sql: string; limit: Date },
  bind: Bind,
): string {
  if (!perSecond) return liesBefore(dialect, sql, instant(dialect, limit, bind));
  // As a literal, which PostgreSQL also compares with a column too narrow for it.
  return `${sql} >= ${EARLIEST * perSecond} AND ${sql} < ${Math.ceil((limit.getTime() * perSecond) / 1000)}`;
}

/** A date as a literal for a column. One without a time zone gets the date as UTC reads it. */
export function dateLiteral(dialect: Dialect, column: Column, date: Date): string {
  const digits = fractionDigitsOf(column);
  const length = digits === undefined ? 10 : digits === 0 ? 19 : 20 + Math.min(digits, 3);
  const text = date.toISOString().slice(0, length).replace('T', ' ');
  if (!isZoned(column)) return `'${text}'`;
  if (dialect === 'postgres') return `'${text}+00'`;
  return dialect === 'mysql' ? `CONVERT_TZ('${text}', '+00:00', @@session.time_zone)` : `'${text}'`;
}

/** MySQL's `timestamp` holds no second outside these years, and most servers end it in 2038. */
export function holdsDate(dialect: Dialect, column: Column, date: Date): boolean {
  const seconds = date.getTime() / 1000;
  return dialect !== 'mysql' || !isZoned(column) || (seconds >= 1 && seconds < 2 ** 32);
}

/** The start of a date's day, as a literal that an index's condition may have. */
export function dayLiteral(dialect: Dialect, column: Column, date: Date): string {
  const zone = dialect === 'postgres' && isZoned(column) ? ' 00:00+00' : '';
  return `'${date.toISOString().slice(0, 10)}${zone}'`;
}

/** PostgreSQL takes a quoted digit for a number or a boolean, whichever the column is. */
export function flagLiteral(dialect: Dialect, column: Column, value: boolean): string {
  if (dialect !== 'postgres') return String(Number(value));
  return typeNameOf(column) === 'boolean' ? String(value) : `'${Number(value)}'`;
}

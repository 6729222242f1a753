import { type Column, dataSourceOf } from '../../typeorm/members.js';
import { type Dialect, dialectOf } from '../dialect.js';
import { keyKindOf, typeNameOf } from './column-kinds.js';

const INTEGER_BITS: Partial<Record<string, bigint>> = {
  tinyint: 8n,
  smallint: 16n,
  mediumint: 24n,
  int: 32n,
  integer: 32n,
};

const MYSQL_TEXT_BYTES: Partial<Record<string, number>> = { tinytext: 255, text: 65_535 };

const DAY = /^\d{4}-\d\d-\d\d$/;

const dialectOfColumn = (column: Column): Dialect | undefined =>
  dialectOf(dataSourceOf(column.entityMetadata));

/**
 * Why a column would store or match this value as another one, or nothing if it would not. The
 * databases do that in silence: all cut trailing spaces to fit, and MySQL's IGNORE cuts anything.
 */
export function distortionOf(column: Column, value: unknown): string | undefined {
  const type = typeNameOf(column);
  const kind = keyKindOf(column);
  if (kind === 'uuid' || column.enum) return undefined;
  if (kind === 'text') return ofText(column, type, String(value));
  if (kind === 'integer') return ofInteger(column, type, BigInt(value as string));
  if (/binary|blob|bytea/.test(type)) return ofBytes(column, type, value);
  if (/real|float|double/.test(type)) {
    const most = type.includes('double') || type === 'float8' ? 2 ** 53 - 1 : 2 ** 24;
    const isExact = /^-?(0|[1-9]\d*)$/.test(String(value)) && Math.abs(Number(value)) <= most;
    return isExact ? undefined : `a ${type} would round it`;
  }
  const isExact = !/date|time/.test(type) || (type === 'date' && DAY.test(String(value)));
  return isExact ? undefined : `a ${type} may round it`;
}

function lengthOf(column: Column, type: string): number {
  if (column.length) return Number(column.length);
  if (dialectOfColumn(column) === 'sqlite') return Infinity;
  if (/^(n?char|character|binary)$/.test(type)) return 1;
  // What TypeORM gives such a column there.
  return dialectOfColumn(column) === 'mysql' && /var(char|binary)/.test(type) ? 255 : Infinity;
}

function ofText(column: Column, type: string, text: string): string | undefined {
  const dialect = dialectOfColumn(column);
  const most = lengthOf(column, type);
  // A code point takes at most two units, so a long text need not be walked.
  const length = text.length > 2 * most ? Infinity : Array.from(text).length;
  if (length > most) return `it is longer than ${most} characters`;
  if (/\p{Surrogate}/u.test(text)) return 'it is not well-formed Unicode';
  if (dialect === 'postgres' && type === 'character' && length < most) {
    return `it would be padded with spaces to ${most} characters`;
  }
  if (dialect !== 'mysql') return undefined;
  const bytes = MYSQL_TEXT_BYTES[type] ?? Infinity;
  if (Buffer.byteLength(text) > bytes) return `it is longer than ${bytes} bytes`;
  return text.endsWith(' ') ? 'the spaces at its end would be ignored' : undefined;
}

function ofInteger(column: Column, type: string, value: bigint): string | undefined {
  const dialect = dialectOfColumn(column);
  const outOfRange = `it is beyond the range of ${type}`;
  if (dialect !== 'sqlite' && /numeric|decimal/.test(type)) {
    const scale = column.scale ?? 0;
    const digits = (column.precision ?? (dialect === 'mysql' ? 10 : Infinity)) - scale;
    if (scale < 0 && value % 10n ** BigInt(-scale) !== 0n) return 'its scale would round it';
    const fits = value === 0n || String(value).replace('-', '').length <= digits;
    return fits && !(column.unsigned && value < 0n) ? undefined : outOfRange;
  }
  // SQLite has 64 bits for every integer, and makes a floating-point number of a greater one.
  const bits = (dialect === 'sqlite' ? undefined : INTEGER_BITS[type]) ?? 64n;
  const least = column.unsigned && dialect === 'mysql' ? 0n : -(1n << (bits - 1n));
  return value >= least && value < least + (1n << bits) ? undefined : outOfRange;
}

function ofBytes(column: Column, type: string, value: unknown): string | undefined {
  const most = lengthOf(column, type);
  const length = value instanceof Uint8Array ? value.length : Buffer.byteLength(String(value));
  if (length > most) return `it is longer than ${most} bytes`;
  return type === 'binary' && length < most ? `it would be padded to ${most} bytes` : undefined;
}

/**
 * True where a column holds exactly this key. MySQL alone needs more than `=`: it compares a decimal
 * with text as floating-point numbers, and text without case and accents unless the entity chose a collation.
 */
export function holdsKey(column: Column, sql: string, key: string): string {
  const plain = `${sql} = ${key}`;
  if (dialectOfColumn(column) !== 'mysql') return plain;
  if (/numeric|decimal/.test(typeNameOf(column))) return `${sql} = CAST(${key} AS DECIMAL(65))`;
  if (keyKindOf(column) !== 'text' || column.enum || column.collation) return plain;
  const bytes = (text: string): string => `CAST(CONVERT(${text} USING utf8mb4) AS BINARY)`;
  // The plain test is the one that an index serves.
  return `${plain} AND ${bytes(sql)} = ${bytes(key)}`;
}

/** Whether `=` alone tells the keys in this column apart. */
export function comparesExactly(column: Column): boolean {
  return holdsKey(column, 'a', 'b') === 'a = b';
}

/** For comparing columns of different types. */
export function asText(column: Column, sql: string): string {
  return dialectOfColumn(column) === 'mysql'
    ? `CAST(CONVERT(${sql} USING utf8mb4) AS BINARY)`
    : `CAST(${sql} AS text)`;
}

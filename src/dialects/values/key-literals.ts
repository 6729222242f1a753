import type { Column } from '../../typeorm/members.js';
import type { Dialect } from '../dialect.js';
import { typeNameOf } from './column-kinds.js';

/** A number that goes into the SQL as its digits. */
export class Digits {
  constructor(private readonly text: string) {}

  toString(): string {
    return this.text;
  }
}

/** MySQL compares a decimal with a list of texts as doubles, which takes neighbours for equal. */
export function exactKey(
  dialect: Dialect,
  columns: readonly Column[],
  key: readonly unknown[],
): readonly unknown[] {
  if (dialect !== 'mysql') return key;
  return columns.map((column, index) => {
    const value = key[index];
    const isNumber = typeof value === 'string' && /^-?\d+(\.\d+)?$/.test(value);
    return isNumber && /^(decimal|bigint)$/.test(typeNameOf(column)) ? new Digits(value) : value;
  });
}

/**
 * The SQL for a value that would not survive as a parameter. A driver of MySQL may escape text with
 * backslashes, which the mode NO_BACKSLASH_ESCAPES reads as they are, and EMPTY_STRING_IS_NULL turns
 * '' into NULL. No mode changes hexadecimal.
 */
export function literalOf(dialect: Dialect, value: unknown): string | undefined {
  if (value instanceof Digits) return value.toString();
  if (dialect !== 'mysql' || typeof value !== 'string' || !/^$|[\p{Cc}'"\\]/u.test(value))
    return undefined;
  return `_utf8mb4 X'${Buffer.from(value).toString('hex')}'`;
}

import { UUID } from '../../../dialects/values/column-kinds.js';
import { plainForm } from '../../../dialects/values/letters.js';
import {
  integerRangeOf,
  isSinglePrecision,
  type Operand,
} from '../../../dialects/values/operands.js';
import { type ValueKind, valueKindOf } from '../../../dialects/values/value-kinds.js';
import { mayBeBoolean } from '../../../dialects/values/view-types.js';
import type { Column } from '../../../typeorm/members.js';
import { periodOf, timeOfDay } from './periods.js';

/** All that lies from one stored value up to, but without, another. */
export interface Span {
  readonly from: Operand;
  readonly until: Operand | undefined;
}

/** A value as the column stores it. */
export type Value = string | Span;

interface Reader {
  readonly read: (text: string, column: Column) => Value | undefined;
  readonly expected: (column: Column) => string;
}

const NUMBER = /^[+-]?(\d+\.?\d*|\.\d+)(e[+-]?\d+)?$/i;

export function booleanOf(text: string): boolean | undefined {
  if (/^(true|1|yes|on)$/i.test(text)) return true;
  return /^(false|0|no|off)$/i.test(text) ? false : undefined;
}

export function numberOf(text: string): number | undefined {
  return NUMBER.test(text) && Number.isFinite(Number(text)) ? Number(text) : undefined;
}

/** In much of the world, `1.000` is a thousand. `1.00` and `1000.000` are not. */
export function mayBeThousands(column: Column, text: string): boolean {
  return valueKindOf(column) === 'integer' && /^[+-]?[1-9]\d{0,2}\.000$/.test(text);
}

function integer(text: string, column: Column): string | undefined {
  // MySQL's boolean is often declared as what it is.
  const flag = mayBeBoolean(column) ? booleanOf(text) : undefined;
  const digits = flag ?? /^([+-]?\d{1,30})(?:\.0*)?$/.exec(text)?.[1];
  if (digits === undefined || mayBeThousands(column, text)) return undefined;
  const [least, greatest] = integerRangeOf(column);
  const value = BigInt(digits);
  return value >= least && value <= greatest ? String(value) : undefined;
}

function decimal(text: string): string | undefined {
  const [, sign, whole, fraction] = /^\+?(-?)(\d{0,35})(?:\.(\d{0,30}))?$/.exec(text) ?? [];
  if (!whole && !fraction) return undefined;
  return `${sign ?? ''}${BigInt(whole ?? 0).toString()}${fraction ? `.${fraction}` : ''}`;
}

function float(text: string, column: Column): string | undefined {
  const value = numberOf(text);
  if (value === undefined) return undefined;
  const stored = isSinglePrecision(column) ? Math.fround(value) : value;
  return Number.isFinite(stored) && (stored !== 0 || value === 0)
    ? value.toExponential()
    : undefined;
}

function membersOf(column: Column): string[] {
  return (column.enum ?? []).map(String);
}

function member(text: string, column: Column): string | undefined {
  const members = membersOf(column);
  const alike = members.filter((other) => plainForm(other, true) === plainForm(text, true));
  return members.includes(text) ? text : alike.length === 1 ? alike[0] : undefined;
}

const READERS: Record<ValueKind, Reader> = {
  boolean: { read: (text) => booleanOf(text)?.toString(), expected: () => 'true or false' },
  integer: {
    read: integer,
    expected: (column) => `a whole number from ${integerRangeOf(column).join(' to ')}`,
  },
  decimal: { read: decimal, expected: () => 'a number such as 12.5' },
  float: { read: float, expected: () => 'a number such as 12.5, within the range of its type' },
  text: { read: (text) => text, expected: () => 'text' },
  enum: { read: member, expected: (column) => `one of ${membersOf(column).join(', ')}` },
  uuid: {
    read: (text) => (UUID.test(text) ? text.toLowerCase() : undefined),
    expected: () => 'a UUID',
  },
  date: { read: (text) => periodOf(text)?.day, expected: () => 'a date such as 2024-03-31' },
  moment: { read: periodOf, expected: () => 'a date such as 2024-03-31 or 2024-03-31T14:30:00Z' },
  time: { read: timeOfDay, expected: () => 'a time such as 14:30' },
  other: { read: () => undefined, expected: () => 'no value' },
};

/** Nothing if the column cannot hold it. This is not left to the database, which fails or guesses. */
export function storedValueOf(column: Column, text: string): Value | undefined {
  return READERS[valueKindOf(column)].read(text, column);
}

export function expectedBy(column: Column): string {
  return READERS[valueKindOf(column)].expected(column);
}

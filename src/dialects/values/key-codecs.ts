import type { Column } from '../../typeorm/members.js';
import type { Dialect } from '../dialect.js';
import { isComparableInteger, typeNameOf, UUID } from './column-kinds.js';
import { mysqlText } from './operands.js';
import { comparedWithEpoch, EPOCH, epochOrText } from './timestamp-keys.js';

type Bind = (value: string) => string;

/** Carries a column's value out of the database as text and back in, without any loss, whatever the session's settings. */
export interface KeyCodec {
  /** What a value is compared with, if that is not the column itself. */
  readonly compared?: (column: string) => string;
  /** The driver loads it as this text, or as a number that prints as it. */
  readonly loadsExactly?: boolean;
  readonly read: (column: string) => string;
  /** Turns what `read` selects into the text, if it is not that already. */
  readonly decode?: (selected: string) => string;
  /** Compares a column with what `write` gave, where the plain sign would be wrong. Only for a dialect that takes its keys one by one. */
  readonly test?: (column: string, sign: string, value: string) => string | undefined;
  /** The SQL for such a text, or nothing if the database would fail on it. */
  readonly write: (text: string, bind: Bind) => string | undefined;
}

const INTEGER = /^-?\d{1,65}$/;
const DECIMAL = /^-?\d{1,1000}(\.\d{1,1000})?$/;
const FLOAT = /^-?\d{1,400}(\.\d{1,400})?(e[+-]?\d{1,3})?$/i;
const HEX = /^(?:[\da-f]{2})*$/i;
const SPECIAL_NUMBER = /^(NaN|-?Infinity)$/;
const TIME = String.raw`(?:(?:[01]\d|2[0-3]):[0-5]\d:[0-5]\d(?:\.\d{1,6})?|24:00:00)(?:[+-](?:0\d|1[0-5])(?::[0-5]\d){0,2})?`;
const TIME_OF_DAY = new RegExp(`^${TIME}$`);
const DATE = new RegExp(String.raw`^(\d{4,5})-(\d\d)-(\d\d)(?: ${TIME})?( BC)?$`);

function isDate(text: string): boolean {
  const [, digits, month, day, era] = DATE.exec(text) ?? [];
  const year = Number(digits);
  if (!year || (era && year > 4713)) return /^-?infinity$/.test(text);
  const date = new Date(0);
  date.setUTCFullYear(era ? 1 - year : year, Number(month) - 1, Number(day));
  return date.getUTCMonth() === Number(month) - 1;
}

function isFloat(text: string, round: (value: number) => number): boolean {
  const value = round(Number(text));
  return FLOAT.test(text) && Number.isFinite(value) && (value !== 0 || /^-?0(\.0+)?$/.test(text));
}

function postgresTest(column: Column): ((text: string) => boolean) | undefined {
  const type = typeNameOf(column);
  if (/^(smallint|integer|bigint)$/.test(type)) {
    return (text) => INTEGER.test(text) && isComparableInteger(column, BigInt(text));
  }
  if (type === 'numeric')
    return (text) => DECIMAL.test(text) || isFloat(text, Number) || SPECIAL_NUMBER.test(text);
  if (type === 'real' || type === 'double precision') {
    return (text) =>
      isFloat(text, type === 'real' ? Math.fround : Number) || SPECIAL_NUMBER.test(text);
  }
  if (type === 'boolean') return (text) => text === 'true' || text === 'false';
  if (type === 'uuid') return (text) => UUID.test(text);
  if (type === 'enum') return (text) => column.enum?.map(String).includes(text) ?? false;
  if (type === 'bytea') return (text) => text.startsWith('\\x') && HEX.test(text.slice(2));
  if (/^(date$|timestamp)/.test(type)) return isDate;
  if (type.startsWith('time')) return (text) => TIME_OF_DAY.test(text);
  return /^(character|text$|citext$)/.test(type) ? (text) => !text.includes('\0') : undefined;
}

/** A cast to text would follow `DateStyle`, `extra_float_digits` and `bytea_output`. */
function postgresReading(type: string): Pick<KeyCodec, 'read' | 'decode'> {
  if (/^(date$|timestamp)/.test(type)) {
    return {
      read: (sql) => `(to_json(${sql}) #>> '{}')`,
      decode: (iso) => iso.replace('T', ' ').replace(/([+-]\d\d):00(?=$| )/, '$1'),
    };
  }
  if (/^(numeric|real|double precision)$/.test(type)) {
    // An entity often has one of these for another, so the table's type decides. COALESCE looks through a domain.
    const holdsFloats = (sql: string): string =>
      `pg_typeof(COALESCE(${sql}, NULL)) IN ('real', 'float8')`;
    const bits = (sql: string): string =>
      `'x' || encode(float8send(CAST(${sql} AS float8)), 'hex')`;
    return {
      read: (sql) =>
        `CASE WHEN ${holdsFloats(sql)} THEN ${bits(sql)} ELSE CAST(${sql} AS text) END`,
      decode: (text) =>
        text.startsWith('x') ? String(Buffer.from(text.slice(1), 'hex').readDoubleBE()) : text,
    };
  }
  if (type === 'bytea')
    return { read: (sql) => `encode(${sql}, 'hex')`, decode: (hex) => `\\x${hex}` };
  return { read: (sql) => `CAST(${sql} AS text)` };
}

/** A parameter without a type takes that of the column. */
function postgresCodec(column: Column): KeyCodec | undefined {
  const test = column.isArray ? undefined : postgresTest(column);
  return (
    test && {
      loadsExactly: /^(smallint|integer|uuid|text|character varying)$/.test(typeNameOf(column)),
      ...postgresReading(typeNameOf(column)),
      write: (text, bind) => (test(text) ? bind(text) : undefined),
    }
  );
}

/** Numbers go in as literals, once their form is sure: with text, MySQL would compare them as doubles. */
function mysqlCodec(column: Column): KeyCodec | undefined {
  const type = typeNameOf(column);
  const asText = (sql: string): string => `CAST(${sql} AS CHAR)`;
  const literal = (pattern: RegExp) => (text: string) =>
    pattern.test(text) && text.length < 70 ? text : undefined;
  const bound = (pattern: RegExp) => (text: string, bind: Bind) =>
    pattern.test(text) ? bind(text) : undefined;

  if (/^(enum|bit)$/.test(type)) {
    // An enum sorts by position, but compares as text.
    const compared = (sql: string): string => `(${sql} + 0)`;
    return { compared, read: (sql) => asText(compared(sql)), write: literal(INTEGER) };
  }
  if (/^(\w*int|year|decimal)$/.test(type) && type !== 'point' && type !== 'multipoint') {
    // The table may have a FLOAT here, which is printed with six digits unless it is computed with.
    const write = (text: string): string | undefined =>
      literal(DECIMAL)(text) ?? (/e/i.test(text) && isFloat(text, Number) ? text : undefined);
    return { read: (sql) => asText(`${sql} + 0`), write };
  }
  if (/^(float|double)$/.test(type)) {
    const write = (text: string): string | undefined =>
      isFloat(text, Number) ? Number(text).toExponential() : undefined;
    return { read: (sql) => asText(`${sql} + 0e0`), write };
  }
  if (/binary$/.test(type)) {
    return {
      read: (sql) => `HEX(${sql})`,
      write: (text) => (HEX.test(text) ? `X'${text}'` : undefined),
    };
  }
  if (/^(date|datetime|timestamp)$/.test(type)) {
    const write = (text: string, bind: Bind): string | undefined =>
      /^\d{4}-[\d :.-]+$/.test(text) && (text.startsWith('0000-00-00') || isDate(text))
        ? bind(text)
        : undefined;
    if (type !== 'timestamp') return { read: asText, write };
    return {
      read: epochOrText,
      write: (text, bind) => (EPOCH.test(text) ? text : write(text, bind)),
      test: (sql, sign, value) =>
        EPOCH.test(value) ? comparedWithEpoch(sql, sign, value) : undefined,
    };
  }
  if (type === 'time')
    return { read: asText, write: bound(/^-?\d{2,3}:[0-5]\d:[0-5]\d(\.\d{1,6})?$/) };
  if (type === 'uuid') return { read: asText, write: bound(UUID) };
  return /char$|text$/.test(type) ? { read: (sql) => sql, write: mysqlText } : undefined;
}

/** Any column may hold any kind of value, and `quote` keeps both. */
const SQLITE_CODEC: KeyCodec = {
  read: (sql) => `NULLIF(quote(${sql}), 'NULL')`,
  write(text, bind) {
    if (FLOAT.test(text) || (/^X'.*'$/.test(text) && HEX.test(text.slice(2, -1)))) return text;
    return /^'.*'$/s.test(text) ? bind(text.slice(1, -1).replaceAll("''", "'")) : undefined;
  },
};

/** Nothing for a type that has no order, or whose values we cannot check. */
export function keyCodecOf(dialect: Dialect, column: Column): KeyCodec | undefined {
  if (dialect === 'postgres') return postgresCodec(column);
  if (dialect === 'mysql') return mysqlCodec(column);
  return /^jsonb?$/.test(typeNameOf(column)) ? undefined : SQLITE_CODEC;
}

/** The text of a value that `read` selected. */
export function textRead({ decode }: KeyCodec, selected: unknown): string | null {
  const text = (selected as string | number | null | undefined)?.toString() ?? null;
  return text !== null && decode ? decode(text) : text;
}

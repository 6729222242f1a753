import { type Column, dataSourceOf } from '../../typeorm/members.js';
import { type Dialect, dialectOf } from '../dialect.js';
import { typeNameOf } from './column-kinds.js';
import { instant } from './dates.js';
import { formsOf } from './spellings.js';
import { valueKindOf } from './value-kinds.js';

/** Makes a parameter, and returns its placeholder. */
export type Bind = (value: unknown) => string;

/** A checked value of a column: a moment, or the plain spelling of any other. */
export type Operand = string | Date;

const dialectOfColumn = (column: Column): Dialect | undefined =>
  dialectOf(dataSourceOf(column.entityMetadata));

const INTEGER_BITS: Partial<Record<string, bigint>> = {
  tinyint: 8n,
  smallint: 16n,
  mediumint: 24n,
  int: 32n,
  integer: 32n,
};

/** The least and the greatest whole number that a column can hold. */
export function integerRangeOf(column: Column): [bigint, bigint] {
  const dialect = dialectOfColumn(column);
  const bits = (dialect === 'sqlite' ? undefined : INTEGER_BITS[typeNameOf(column)]) ?? 64n;
  if (dialect === 'mysql' && column.unsigned) return [0n, (1n << bits) - 1n];
  return [-(1n << (bits - 1n)), (1n << (bits - 1n)) - 1n];
}

export function isSinglePrecision(column: Column): boolean {
  const dialect = dialectOfColumn(column);
  const type = typeNameOf(column);
  return (dialect === 'postgres' && type === 'real') || (dialect === 'mysql' && type === 'float');
}

/** MySQL fails when the character set of a column lacks a letter of the text beside it. */
export const unicode = (sql: string): string => `CONVERT(${sql} USING utf8mb4)`;

/** By default MySQL ignores case and accents. With this on the other side, it still uses an index. */
export const letterForLetter = (sql: string): string => `${unicode(sql)} COLLATE utf8mb4_bin`;

/**
 * MySQL's driver escapes with backslashes, which `NO_BACKSLASH_ESCAPES` takes for text, and MariaDB's
 * `EMPTY_STRING_IS_NULL` changes `''`. In hex such a text means the same in every `sql_mode`.
 */
export function mysqlText(text: string, bind: (text: string) => string): string {
  return /^$|['"\\\p{Control}]/u.test(text)
    ? `_utf8mb4 X'${Buffer.from(text).toString('hex')}'`
    : bind(text);
}

/** A PostgreSQL database in an encoding such as LATIN1 fails on a letter that it lacks, and numbers the others in its own way. */
export function unlessLegacy(inUnicode: string, otherwise: string): string {
  return `CASE WHEN getdatabaseencoding() = 'UTF8' THEN ${inUnicode} ELSE ${otherwise} END`;
}

/** MySQL gives a CHAR its padding back under `PAD_CHAR_TO_FULL_LENGTH`. */
export function unpadded(column: Column, sql: string): string {
  return dialectOfColumn(column) === 'mysql' && typeNameOf(column) === 'char'
    ? `RTRIM(${sql})`
    : sql;
}

function operandSql(column: Column, value: Operand, bind: Bind): string {
  const dialect = dialectOfColumn(column);
  // The other drivers turn a date into the column's time zone as they do when it is saved.
  if (value instanceof Date)
    return dialect === 'sqlite' ? instant(dialect, value, bind) : bind(value);
  if (dialect === 'postgres') return bind(value);

  const kind = valueKindOf(column);
  if (kind === 'boolean') return value === 'true' ? '1' : '0';
  if (kind !== 'integer' && kind !== 'decimal' && kind !== 'float')
    return dialect === 'mysql' ? mysqlText(value, bind) : bind(value);
  // As a literal, since MySQL compares a number with text as two doubles, and so rounds both.
  return isSinglePrecision(column) ? `CAST(${value} AS FLOAT)` : value;
}

function isMysqlText(column: Column): boolean {
  return dialectOfColumn(column) === 'mysql' && valueKindOf(column) === 'text';
}

const among = (left: string, list: readonly string[]): string =>
  `${left} ${list.length === 1 ? `= ${list.join()}` : `IN (${list.join(', ')})`}`;

/** Only the composed form is sure to fit the database's encoding, so the others travel as bytes. */
function isAmongPostgresTexts(
  column: Column,
  sql: string,
  texts: readonly string[],
  bind: Bind,
): string {
  // As text, a citext would lose its equality, and a char its index.
  const type = { citext: 'citext', character: 'bpchar' }[typeNameOf(column)] ?? 'text';
  const others = texts.flatMap((text) =>
    formsOf(text)
      .slice(1)
      .map((form) => {
        const bytes = `decode(${bind(Buffer.from(form).toString('hex'))}, 'hex')`;
        const spelled = unlessLegacy(`convert_from(${bytes}, 'UTF8')`, bind(text.normalize()));
        // `textout` sheds the collation "C" of that result, which would beat the column's.
        return `CAST(textout(${spelled}) AS ${type})`;
      }),
  );
  const composed = among(
    sql,
    texts.map((text) => bind(text.normalize())),
  );
  return others.length > 0 ? `(${composed} OR ${among(sql, others)})` : composed;
}

/** Whether `sql`, which gives a column's value, is exactly one of `values`. Text may be composed or decomposed. */
export function isAmong(
  column: Column,
  sql: string,
  values: readonly string[],
  bind: Bind,
): string {
  const isText = valueKindOf(column) === 'text';
  if (isText && dialectOfColumn(column) === 'postgres')
    return isAmongPostgresTexts(column, sql, values, bind);
  const forms = isText ? values.flatMap(formsOf) : values;
  const operands = forms.map((value) => operandSql(column, value, bind));
  if (!isMysqlText(column)) return among(sql, operands);
  // The first test can use an index, but its collation ignores trailing spaces.
  const bytes = (text: string): string => `CAST(${unicode(text)} AS BINARY)`;
  return `${among(sql, operands.map(letterForLetter))} AND ${among(bytes(unpadded(column, sql)), operands.map(bytes))}`;
}

export function comparison(
  column: Column,
  sql: string,
  sign: '<' | '<=' | '>' | '>=',
  value: Operand,
  bind: Bind,
): string {
  const operand = operandSql(column, value, bind);
  return isMysqlText(column) && /\P{ASCII}/u.test(String(value))
    ? `${unicode(sql)} ${sign} ${unicode(operand)}`
    : `${sql} ${sign} ${operand}`;
}

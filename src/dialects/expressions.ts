import type { DataSource } from 'typeorm';
import type { ExpressionType } from './catalog/expression-types.js';
import { dialectOf } from './dialect.js';
import { matchesInCode } from './sql-text.js';

const CALLS = String.raw`random\w*|rand|\w*uuid(?:v\d|_short|_generate_v[14]\w*)?(?=\s*\(\s*\))|now|sysdate|cur(?:date|time)|utc_(?:date|time|timestamp)|(?:clock|statement|transaction)_timestamp|timeofday|nextval|sleep|connection_id`;
const WORDS = 'current_(?:date|time|timestamp)|localtime(?:stamp)?|utc_(?:date|time|timestamp)';

/** Without an argument, these read the clock. So does PostgreSQL's `age` with one. */
const CLOCK = String.raw`(?:unix_timestamp|unixepoch|julianday|date|time|datetime)\s*\(\s*\)|strftime\s*\(\s*'[^']*'\s*\)|age\s*\((?:[^(),]|\([^()]*\))*\)`;

const CHANGING = new RegExp(
  String.raw`(?<![\w.:])(?:(?:${CALLS})(?=\s*\()|(?:${WORDS})\b|${CLOCK})|(?:(?<=[(,]\s*|\btimestamp(?:tz)?\s+)'now'(?=\s*[,)]|\s+as\b|\s*[-+]|$)|'(?:now|today)'(?=\s*::))`,
);

/** The part of an expression that gives another value in each statement, as far as its text shows one. */
export function changingPartOf(dataSource: DataSource, sql: string): string | undefined {
  return matchesInCode(dataSource, sql.toLowerCase(), CHANGING)[0];
}

export function callsIn(dataSource: DataSource, sql: string): string[] {
  return matchesInCode(dataSource, sql, /\b[A-Za-z_]\w*(?=\s*\()/);
}

/** A window over the rows of a subquery is no concern of the query around it. */
export function hasWindow(dataSource: DataSource, sql: string): boolean {
  const [first] = matchesInCode(dataSource, sql.toLowerCase(), /\)\s*over\b|\bselect\b/);
  return first !== undefined && first !== 'select';
}

/**
 * The expression in a form that is compared as it is sorted. MySQL compares a quotient by more digits
 * than it sorts by, and MariaDB compares what JSON_EXTRACT gives without its quotes.
 */
export function asSorted(
  dataSource: DataSource,
  sql: string,
  { type, scale }: ExpressionType,
): string {
  if (dialectOf(dataSource) !== 'mysql') return sql;
  const has = (part: RegExp): boolean =>
    matchesInCode(dataSource, sql.toLowerCase(), part).length > 0;
  if (type === 'decimal' && has(/\/(?!\*)|\bavg\b/))
    return `CAST(${sql} AS DECIMAL(65, ${Math.min(scale ?? 0, 30)}))`;
  // A cast is what MySQL can index.
  return type === 'longtext' && has(/\bjson_/) && !has(/^[\s(]*cast\b/) ? `CONCAT(${sql})` : sql;
}

import type { Dialect } from './dialect.js';

export interface Ordering {
  readonly descending: boolean;
  /** Where NULLs go, if the order says so. */
  readonly nulls: 'first' | 'last' | undefined;
}

export type OrderTerm = [sql: string, direction: string];

/** PostgreSQL takes NULL for the greatest value, and the others for the least. */
export function nullsComeFirst(
  dialect: Dialect | undefined,
  { descending, nulls }: Ordering,
): boolean {
  return nulls ? nulls === 'first' : descending === (dialect === 'postgres');
}

export function orderTerms(
  dialect: Dialect | undefined,
  sql: string,
  ordering: Ordering,
): OrderTerm[] {
  const { descending, nulls } = ordering;
  const direction = descending ? 'DESC' : 'ASC';
  const isNative =
    nullsComeFirst(dialect, ordering) === nullsComeFirst(dialect, { descending, nulls: undefined });
  if (!nulls || (dialect && isNative)) return [[sql, direction]];
  if (dialect !== 'mysql') return [[sql, `${direction} NULLS ${nulls.toUpperCase()}`]];
  return [
    [`(${sql} IS NULL)`, nulls === 'first' ? 'DESC' : 'ASC'],
    [sql, direction],
  ];
}

/** Some types, such as PostgreSQL's json, have no order but that of their text. */
export function sortedAsText(dialect: Dialect, sql: string): string {
  return `CAST(${sql} AS ${dialect === 'mysql' ? 'CHAR' : 'text'})`;
}

/** MySQL turns an OR of index ranges into one ordered scan, but starts no scan at `(a, b) > (x, y)`. */
export function scansRangesAtOnce(dialect: Dialect): boolean {
  return dialect === 'mysql';
}

/** SQLite starts no scan at `(a, b) > (x, y)` in an index that begins with an expression. */
export function seeksExpressionsInRows(dialect: Dialect): boolean {
  return dialect === 'postgres';
}

/** Matches no row. Without it MariaDB takes `a IS NULL AND b > x` for a look-up of `a`, and sorts. */
export function emptyRange(column: string): string {
  return `${column} < NULL`;
}

import type { Dialect } from '../dialect.js';

/** MySQL has no partial index, so there the index ends in a column that is NULL for deleted rows. */
export function hasPartialIndexes(dialect: Dialect): boolean {
  return dialect !== 'mysql';
}

/** The failure of a statement on a unique index. */
export interface Duplicate {
  readonly statement: string;
  /** Whether the server points to this index, by its name or by its columns. */
  isOn(name: string, columns: readonly string[]): boolean;
  /** Whether the server says that it was not the statement's own table, but a trigger's write. */
  isOutside(table: string): boolean;
}

interface DriverError {
  readonly code?: string;
  readonly errno?: number;
  readonly constraint?: string;
  readonly detail?: string;
  readonly where?: string;
}

const MYSQL_DUPLICATES = [1022, 1062, 1169, 1586, 1859];

/** It reads no words of PostgreSQL's or MySQL's messages, which come in many languages. */
export function duplicateIn(error: unknown): Duplicate | undefined {
  const failure = (error ?? {}) as { query?: unknown; message?: string; driverError?: DriverError };
  const { query: statement, message = '', driverError } = failure;
  if (typeof statement !== 'string' || !driverError) return undefined;
  const { code, errno = 0, constraint, detail = '', where } = driverError;

  if (code === '23505') {
    const listed = /\((.*?)\)=\(/.exec(detail)?.[1]?.replaceAll('"', '');
    return {
      statement,
      isOn: (name, columns) => constraint === name || listed === columns.join(', '),
      isOutside: () => where !== undefined,
    };
  }
  if (MYSQL_DUPLICATES.includes(errno)) {
    return {
      statement,
      isOn: (name) => message.includes(`'${name}'`) || message.includes(`.${name}'`),
      isOutside: () => false,
    };
  }
  const listed = /UNIQUE constraint failed: (.*)$/.exec(message)?.[1];
  if (listed === undefined) return undefined;
  return {
    statement,
    isOn: (_, columns) => listed.replace(/(^|, )[^.]*\./g, '$1') === columns.join(', '),
    isOutside: (table) =>
      !listed.startsWith('index ') && !listed.toLowerCase().startsWith(`${table.toLowerCase()}.`),
  };
}

import { QueryFailedError } from 'typeorm';
import type { Dialect } from './dialect.js';

const MARKER = 'scopekit_out_of_scope';
const MYSQL_SUBQUERY_HAS_SEVERAL_ROWS = 1242;

interface Syntax {
  readonly clause: string;
  /** An expression that fails when it is evaluated. It uses a column so as not to be folded. */
  readonly failure: (column: string) => string;
}

const SYNTAX: Record<Dialect, Syntax> = {
  postgres: {
    clause: ' DO UPDATE SET ',
    failure: (column) => `CAST('${MARKER}' || left(CAST(${column} AS text), 0) AS integer)`,
  },
  sqlite: {
    clause: ' DO UPDATE SET ',
    failure: (column) => `json_extract('{}', '${MARKER}' || substr(hex(${column}), 1, 0))`,
  },
  mysql: {
    clause: ' ON DUPLICATE KEY UPDATE ',
    failure: () => '(SELECT 1 UNION ALL SELECT 2)',
  },
};

const FIRST_ASSIGNMENT = /^((["`]).+?\2 = )(EXCLUDED\.".+?"|VALUES\(`.+?`\)|:\w+)/;

/**
 * Makes an upsert fail as a whole if it meets a row for which `allowed` is not true. The database
 * decides that on the locked row, so it holds for every unique index and against every race.
 * Returns nothing if the SQL has a form that we do not know.
 */
export function guardUpsert(
  dialect: Dialect,
  sql: string,
  allowed: string,
  keyColumn: string,
): string | undefined {
  const { clause, failure } = SYNTAX[dialect];
  const start = sql.lastIndexOf(clause);
  if (start < 0) return / DO NOTHING\b|\bINSERT +IGNORE\b/.test(sql) ? sql : undefined;
  // IGNORE would turn the failure into a warning.
  if (dialect === 'mysql' && /\bINSERT +IGNORE\b/.test(sql)) return undefined;

  const assignments = sql.slice(start + clause.length);
  if (!FIRST_ASSIGNMENT.test(assignments)) return undefined;
  const check = `CASE WHEN ${allowed} THEN 1 ELSE ${failure(keyColumn)} END`;
  const guarded = assignments
    // Else the caller's own condition would tell, by the missing error, what such a row holds.
    .replace(' WHERE ', () => ` WHERE (${allowed}) IS NOT TRUE OR `)
    .replace(
      FIRST_ASSIGNMENT,
      (_, target: string, __, value: string) => `${target}CASE WHEN ${check} = 1 THEN ${value} END`,
    );
  return sql.slice(0, start + clause.length) + guarded;
}

/** What an upsert assigns to a column that it overwrites. */
export function incomingValue(dialect: Dialect, column: string): string {
  return dialect === 'mysql' ? `VALUES(${column})` : `EXCLUDED.${column}`;
}

/** Whether a subquery of the conflict clause can name such a value. */
export function nestsIncomingValues(dialect: Dialect): boolean {
  return dialect !== 'mysql';
}

/** Makes an upsert leave a column as it is `stored` in the rows for which `isKept` is true. */
export function keepStoredValue(
  dialect: Dialect,
  sql: string,
  column: string,
  stored: string,
  isKept: string,
): string {
  const start = sql.lastIndexOf(SYNTAX[dialect].clause);
  if (start < 0) return sql;
  const incoming = incomingValue(dialect, column);
  const choice = `CASE WHEN ${isKept} THEN ${stored} ELSE ${incoming} END`;
  return sql.slice(0, start) + sql.slice(start).replace(incoming, () => choice);
}

/** PostgreSQL has found no unique index for the conflict columns. */
export function lacksConflictIndex(error: unknown): boolean {
  return (
    error instanceof QueryFailedError && (error.driverError as { code?: string }).code === '42P10'
  );
}

/** PostgreSQL tests the row that is met against the policies before it gets to the guard. */
export function isPolicyViolation(error: unknown): boolean {
  if (!(error instanceof QueryFailedError)) return false;
  const { code, routine } = error.driverError as { code?: string; routine?: string };
  return code === '42501' && routine === 'ExecWithCheckOptions';
}

export function isUpsertGuardFailure(error: unknown): boolean {
  if (!(error instanceof QueryFailedError)) return false;
  const { errno } = error.driverError as { errno?: number };
  return errno === MYSQL_SUBQUERY_HAS_SEVERAL_ROWS || error.message.includes(MARKER);
}

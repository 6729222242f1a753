import type { EntityMetadata, QueryRunner } from 'typeorm';
import { ownStatement } from '../../statement-origins.js';
import type { Column } from '../../typeorm/members.js';
import type { Dialect } from '../dialect.js';

export interface StoredColumn {
  /** Empty on SQLite. */
  readonly type: string;
  readonly isInView: boolean;
}

const COLUMN_QUERIES: Record<Dialect, string> = {
  postgres: `
    SELECT format_type(COALESCE(NULLIF(y.typbasetype, 0), y.oid), NULL) AS type, t.relkind AS kind
    FROM pg_attribute a JOIN pg_class t ON t.oid = a.attrelid JOIN pg_type y ON y.oid = a.atttypid
    WHERE t.oid = to_regclass($1) AND a.attname = $2`,
  mysql: `
    SELECT DATA_TYPE AS type,
      (SELECT MAX(TABLE_TYPE) FROM information_schema.TABLES WHERE TABLE_SCHEMA = COALESCE(?, DATABASE()) AND TABLE_NAME = ?) AS kind
    FROM information_schema.COLUMNS
    WHERE TABLE_SCHEMA = COALESCE(?, DATABASE()) AND TABLE_NAME = ? AND COLUMN_NAME = ?`,
  // Any column may hold any value there, so each value is tested instead.
  sqlite: `SELECT '' AS type, type AS kind FROM sqlite_master WHERE name = ? COLLATE NOCASE`,
};

/** A column as the database has it, which may not be what its entity says. */
export async function storedColumn(
  runner: QueryRunner,
  dialect: Dialect,
  { entity, escapedTable }: { entity: EntityMetadata; escapedTable: string },
  { databaseName }: Column,
): Promise<StoredColumn | undefined> {
  const table = [entity.database ?? null, entity.tableName];
  const parameters = {
    postgres: [escapedTable, databaseName],
    mysql: [...table, ...table, databaseName],
    sqlite: [entity.tableName],
  }[dialect];
  const [row] = (await runner.query(COLUMN_QUERIES[dialect], parameters)) as Record<
    'type' | 'kind',
    unknown
  >[];
  return row && { type: String(row.type), isInView: /^v(iew)?$/i.test(String(row.kind)) };
}

/** What keeps a plain read in the running transaction from showing all the rows of a table. */
export interface Sight {
  /** It reads as of its first statement, and even a locking read finds no newer row. */
  readonly hasSnapshot: boolean;
  /** The tables, as they were given, that have rows on another server. postgres_fdw reads those by a snapshot at any isolation level. */
  readonly remote: ReadonlySet<string>;
  /** The tables, as they were given, whose row-level-security policies may hide rows from the package's own statements. */
  readonly secured: ReadonlySet<string>;
}

/** True for a table of PostgreSQL whose policies bind the current role, and do not plainly let it do all. */
export function mayHideRows(table: string): string {
  const policies = `SELECT FROM pg_policy WHERE polrelid = ${table}
    AND EXISTS (SELECT FROM unnest(polroles) r WHERE CASE WHEN r = 0 THEN true ELSE pg_has_role(r, 'USAGE') END)`;
  // To print a policy locks its table, and without the CASE the server may print those of all tables.
  return `row_security_active(${table}) AND (EXISTS (${policies} AND NOT polpermissive)
    OR NOT EXISTS (${policies} AND polcmd = '*' AND CASE WHEN polrelid = ${table} THEN pg_get_expr(polqual, polrelid) = 'true' END))`;
}

/** MySQL's locking reads and SQLite's one writer see what is committed, and neither has policies. */
export async function sightOf(
  runner: QueryRunner,
  dialect: Dialect,
  escapedTables: readonly string[],
): Promise<Sight> {
  if (dialect !== 'postgres') return { hasSnapshot: false, remote: new Set(), secured: new Set() };
  const sql = `SELECT current_setting('transaction_isolation') AS level,
    ARRAY(SELECT name FROM unnest(CAST($1 AS text[])) name WHERE ${mayHideRows('to_regclass(name)')}) AS secured,
    ARRAY(SELECT name FROM unnest(CAST($1 AS text[])) name, pg_foreign_table
      WHERE to_regclass(name) IN (ftrelid, pg_partition_root(ftrelid))) AS remote`;
  const [row] = (await runner.query(...ownStatement(sql, [escapedTables]))) as [
    { level: string; secured: string[]; remote: string[] },
  ];
  return {
    hasSnapshot: !row.level.startsWith('read ') || row.remote.length > 0,
    remote: new Set(row.remote),
    secured: new Set(row.secured),
  };
}

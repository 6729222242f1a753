import type { Dialect } from './dialect.js';

/**
 * `current` reads what is committed now, where MySQL would read the transaction's snapshot. SQLite
 * has one writer at a time, and needs none of them. `parent` is what a foreign key takes: it waits for `update`, and on PostgreSQL lets a plain UPDATE pass.
 */
export type Lock = 'update' | 'share' | 'parent' | 'current' | 'none';

const LOCKS: Record<Dialect, Partial<Record<Lock, string>>> = {
  postgres: { update: ' FOR UPDATE', share: ' FOR SHARE', parent: ' FOR KEY SHARE' },
  mysql: {
    update: ' FOR UPDATE',
    share: ' LOCK IN SHARE MODE',
    parent: ' LOCK IN SHARE MODE',
    current: ' LOCK IN SHARE MODE',
  },
  sqlite: {},
};

export function lockClause(dialect: Dialect, lock: Lock): string {
  return LOCKS[dialect][lock] ?? '';
}

/** `emptySelect` gives the columns their types. */
export function createTemporary(
  dialect: Dialect,
  name: string,
  columns: string,
  emptySelect: string,
): string[] {
  if (dialect === 'mysql') {
    // A CREATE INDEX of its own would commit the transaction. `sql_require_primary_key` demands a
    // key of temporary tables too, and the columns cannot be it, as they may repeat.
    const keys = `scope_row BIGINT AUTO_INCREMENT PRIMARY KEY, INDEX (${columns})`;
    return [`CREATE TEMPORARY TABLE ${name} (${keys}) ${emptySelect}`];
  }
  const create = `CREATE TEMPORARY TABLE ${name} AS ${emptySelect}`;
  return dialect === 'sqlite'
    ? [create, `CREATE INDEX ${name}_key ON ${name} (${columns})`]
    : [create];
}

/**
 * By old statistics PostgreSQL may expect one row of the other table, and read a whole set for each that
 * it finds. With an index that plan costs little more than the best. The others have one from the start.
 */
export function indexTemporary(dialect: Dialect, name: string, columns: string): string[] {
  return dialect === 'postgres' ? [`CREATE INDEX ${name}_key ON ${name} (${columns})`] : [];
}

/** PostgreSQL gathers no statistics of a temporary table by itself. */
export function analyzeTemporary(dialect: Dialect, name: string): string[] {
  return dialect === 'postgres' ? [`ANALYZE ${name}`] : [];
}

/** For PostgreSQL, where no other session can reach a temporary table whatever it grants. */
export function shareTemporary(name: string): string {
  return `GRANT INSERT ON ${name} TO PUBLIC`;
}

export function dropTemporary(dialect: Dialect, name: string): string {
  return `DROP ${dialect === 'mysql' ? 'TEMPORARY ' : ''}TABLE IF EXISTS ${name}`;
}

export function rollbackDropsTemporaries(dialect: Dialect): boolean {
  return dialect !== 'mysql';
}

/** The rows of a table whose `columns` equal a row of `source`, which selects `scope_0` and so on. */
export interface JoinedRows {
  readonly table: string;
  readonly columns: readonly string[];
  readonly source: string;
  readonly where: string;
}

function joinCondition(columns: readonly string[]): string {
  return columns.map((column, index) => `${column} = scope_source.scope_${index}`).join(' AND ');
}

/**
 * MySQL runs the subquery of a write once for each row of the table, and refuses one that reads that
 * table. A join to a derived table has neither fault, and DISTINCT keeps that from being merged.
 */
function mysqlJoin({ table, columns, source }: JoinedRows): string {
  const distinct = source.replace(/^SELECT /, 'SELECT DISTINCT ');
  return `${table} JOIN (${distinct}) scope_source ON ${joinCondition(columns)}`;
}

/** The assignments may read the further columns of `scope_source`. */
export function joinedUpdate(dialect: Dialect, rows: JoinedRows, assignments: string): string {
  const { table, columns, source, where } = rows;
  if (dialect === 'mysql') return `UPDATE ${mysqlJoin(rows)} SET ${assignments} WHERE ${where}`;
  const matching = assignments.includes('scope_source.')
    ? `FROM (${source}) scope_source WHERE ${joinCondition(columns)}`
    : `WHERE (${columns.join(', ')}) IN (${source})`;
  return `UPDATE ${table} SET ${assignments} ${matching} AND ${where}`;
}

export function joinedDelete(dialect: Dialect, rows: JoinedRows): string {
  const { table, columns, source, where } = rows;
  return dialect === 'mysql'
    ? `DELETE ${table} FROM ${mysqlJoin(rows)} WHERE ${where}`
    : `DELETE FROM ${table} WHERE (${columns.join(', ')}) IN (${source}) AND ${where}`;
}

export function insertedCountQuery(dialect: Dialect): string | undefined {
  return dialect === 'sqlite' ? 'SELECT changes() AS count' : undefined;
}

import type { Bound } from '../statement-origins.js';
import type { Query } from '../typeorm/runners/second-connection.js';
import { mayHideRows } from './catalog/stored-tables.js';

// All but `withCurrentSubqueries` is for PostgreSQL, where no statement can look past its snapshot.

/** Some columns of a table. All names are escaped. */
export interface TableColumns {
  readonly table: string;
  readonly columns: readonly string[];
}

/** What one connection tells another, to have it look for newer rows. */
export interface Question {
  /** With its schema, as the other connection may have another search path. */
  readonly path: string;
  /** The oldest transaction whose rows the snapshot may lack. */
  readonly oldest: string;
  /** The asking transaction. A row that it has deleted or locked is one that it can see. */
  readonly own: string;
  readonly values: string | null;
  /** The role that asks. */
  readonly role: string;
}

const PATIENCE_MS = 5000;

/** Selects the {@link Question} about the rows of `table` whose columns equal a row of `source`. */
export function questionQuery(tableParameter: string, source: string): string {
  return `
    SELECT format('%s.%I', CAST(relnamespace AS regnamespace), relname) AS path,
      CAST(txid_snapshot_xmin(txid_current_snapshot()) % 4294967296 AS text) AS oldest,
      CAST(txid_current() % 4294967296 AS text) AS own, current_user AS role,
      (SELECT CAST(json_agg(scope_values) AS text) FROM (${source}) scope_values) AS "values"
    FROM pg_class WHERE oid = to_regclass(${tableParameter})`;
}

/** True for the rows whose columns equal those of an object in a JSON list. */
export function amongJson({ table, columns }: TableColumns, json: string): string {
  const list = columns.join(', ');
  return `(${list}) IN (SELECT ${list} FROM json_populate_recordset(CAST(NULL AS ${table}), CAST(${json} AS json)))`;
}

/** Which rows answer a {@link Question}, and what is wanted of them. */
export interface Search {
  readonly columns: readonly string[];
  readonly selected: readonly string[];
  /** A further condition, by which the server can pass other tenants' partitions by. */
  readonly only: Bound;
  /** Another server does not tell the age of its rows, so each may be new. */
  readonly isRemote: boolean;
  readonly takesRole: boolean;
}

/** Answers a question with the `selected` columns of the rows that may be newer than the snapshot, as JSON. */
export async function recentRows(
  query: Query,
  { path, oldest, own, values, role }: Question,
  { columns, selected, only: [only, given], isRemote, takesRole }: Search,
): Promise<{ count: number; json: string }> {
  // The first connection may hold a lock on the table. And a policy, which may depend on settings
  // that only the first connection has, is to fail the read and not to filter it.
  await query(
    `BEGIN ISOLATION LEVEL READ COMMITTED READ ONLY; SET LOCAL lock_timeout = ${PATIENCE_MS}`,
  );
  if (takesRole) await query(`SELECT set_config('role', $1, true)`, [role]);
  await query(
    `SELECT set_config('row_security', 'off', true) WHERE ${mayHideRows('to_regclass($1)')}`,
    [path],
  );
  const parameters = [...given];
  const bind = (value: unknown): string => `$${parameters.push(value)}`;
  const conditions = [
    only,
    amongJson({ table: path, columns }, bind(values)),
    `xmax <> CAST(${bind(own)} AS xid)`,
    ...(isRemote ? [] : [`age(xmin) <= age(CAST(${bind(oldest)} AS xid))`]),
  ];
  const [row] = await query(
    `SELECT COUNT(*) AS total, CAST(json_agg(scope_rows) AS text) AS list FROM (
      SELECT ${selected.join(', ')} FROM ${path} WHERE ${conditions.join(' AND ')}
    ) scope_rows`,
    parameters,
  );
  await query('ROLLBACK');
  return { count: Number(row?.total), json: String(row?.list) };
}

/** Fails as the database does on a row that changed since the snapshot, so that the app's retry runs. */
export function serializationFailure(relation: string): string {
  const message = `could not serialize access: ${relation.replace(/[^\w.]/g, '_')} has a row that is newer than this transaction. Run the transaction again.`;
  return `DO $$ BEGIN RAISE serialization_failure USING MESSAGE = '${message}'; END $$`;
}

const TOKENS = /'(?:[^'\\]|\\.)*'|"(?:[^"\\]|\\.)*"|`[^`]*`|\/\*.*?\*\/|\((?:\s*SELECT\b)?|\)/gis;
const LOCKED = /\b(SHARE MODE|FOR (UPDATE|SHARE)|NOWAIT|SKIP LOCKED)\s*$/i;

/** On MySQL, the lock of a read does not reach into its subqueries, which would read the snapshot. */
export function withCurrentSubqueries(condition: string, lockClause: string): string {
  if (!lockClause) return condition;
  const areSelects: boolean[] = [];
  return condition.replace(TOKENS, (token, at: number) => {
    if (token.startsWith('(')) areSelects.push(token.length > 1);
    const endsSelect = token === ')' && areSelects.pop();
    return endsSelect && !LOCKED.test(condition.slice(Math.max(0, at - 40), at))
      ? `${lockClause})`
      : token;
  });
}

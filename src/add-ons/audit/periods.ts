import type { EntityManager } from 'typeorm';
import type { Bind } from '../../sql/binders.js';
import { dataSourceOf } from '../../typeorm/members.js';
import { followIdentity, identityOf, positionSql } from './identity.js';
import type { Site } from './installer.js';
import { FIRES_FOR_ROWS, functionNameOf, NOW, storageOf, tableOf } from './storage.js';
import { type AuditedTable, type TableBounds, tenantKeyOf } from './tables.js';

// A period is a time in which one table was recorded with one key and one tenant. Only inside
// one is it sure that a row without a change did not change. It also ends when the table loses a
// required scope, so that later states do not rest on changes that only admin code may see.

/** Ends the open period of a table. */
export async function closePeriod({ run, storage }: Site, tablePath: string): Promise<void> {
  await run(
    `UPDATE ${storage.periods} SET until = ${NOW} WHERE table_name = $1 AND until IS NULL`,
    tablePath,
  );
}

/** What was recorded before a boundary existed may be anyone's. */
export async function guardEarlierChanges(
  { run, storage }: Site,
  table: TableBounds,
): Promise<void> {
  await run(
    `UPDATE ${storage.changes} SET guarded = true
     WHERE table_name = $1 AND NOT guarded AND ($3 OR $2::text IS NOT NULL AND tenant_key IS DISTINCT FROM $2)`,
    table.entity.tablePath,
    tenantKeyOf(table),
    table.isGuarded,
  );
}

/** Selects the paths of the recorded tables that still exist under that name. */
export function presentTablesSql(periods: string): string {
  return `SELECT table_name FROM ${periods}
    JOIN pg_class ON relname IN (table_name::name, substr(table_name, strpos(table_name, '.') + 1)::name)
    JOIN pg_namespace ON pg_namespace.oid = relnamespace
    WHERE table_name = nspname || '.' || relname OR table_name = relname AND pg_table_is_visible(pg_class.oid)`;
}

/** Notes that a table is recorded as its entity is now, and fits its earlier changes to its boundaries. */
export async function openPeriod(site: Site, table: AuditedTable): Promise<void> {
  const { run, storage } = site;
  const { changes, periods } = storage;
  const [path, key] = [table.entity.tablePath, tenantKeyOf(table)];
  const now = await followIdentity(site, table);
  const values = [path, now.key_columns, now.tenant_column, key, table.isGuarded];
  const [open] = await run<{ goes_on: boolean; has_bounds: boolean; old_key: string | null }>(
    `SELECT key_columns = $2 AND tenant_column IS NOT DISTINCT FROM $3 AND ($5 OR NOT guarded) AS goes_on,
            tenant_key IS NOT DISTINCT FROM $4 AND guarded = $5 AS has_bounds,
            CASE WHEN tenant_column = $3 AND tenant_key <> $4 THEN tenant_key END AS old_key
     FROM ${periods} WHERE table_name = $1 AND until IS NULL`,
    ...values,
  );
  if (open?.goes_on && open.has_bounds) return;

  // The same tenant has only moved to another key of the context.
  for (const name of typeof open?.old_key === 'string' ? [changes, periods] : [])
    await run(
      `UPDATE ${name} SET tenant_key = $2 WHERE table_name = $1 AND tenant_key = $3`,
      path,
      key,
      open?.old_key,
    );
  await guardEarlierChanges(site, table);

  if (open?.goes_on) {
    await run(
      `UPDATE ${periods} SET guarded = $2 WHERE table_name = $1 AND until IS NULL`,
      path,
      table.isGuarded,
    );
    return;
  }
  await closePeriod(site, path);
  await run(
    `INSERT INTO ${periods} (table_name, key_columns, tenant_column, tenant_key, guarded, key_types, key_position, tenant_type, tenant_position, since)
     VALUES ($1, $2, $3, $4, $5, $6, $7, $8, $9, ${NOW})`,
    ...values,
    now.key_types,
    now.key_position,
    now.tenant_type,
    now.tenant_position,
  );
}

/** What decides which changes a reader gets. */
export interface Reading {
  /** Under which the changes are recorded, unless that is the entity's own. */
  readonly path?: string;
  readonly byTenant: boolean;
  /** By the row as it is now. That vouches only for the period that still runs, since in a pause its key may pass to another row. */
  readonly byPresentRow: boolean;
}

/** The periods whose changes can be found by the table's present key, and by its tenant if that counts. */
export function periodsSql(
  table: AuditedTable,
  { byTenant, byPresentRow, path = table.entity.tablePath }: Reading,
  bind: Bind,
): string {
  const { entity } = table;
  const hasTrigger = `SELECT FROM pg_trigger JOIN pg_proc ON pg_proc.oid = tgfoid
    WHERE tgrelid = to_regclass(${bind(tableOf(entity))}) AND proname = ${bind(functionNameOf(path))} AND ${FIRES_FOR_ROWS}`;
  const now = identityOf(table);
  const conditions = [
    `table_name = ${bind(path)}`,
    `key_columns = ${bind(now.key_columns)}`,
    `key_types = ${bind(now.key_types)}`,
    `key_position >= ${positionSql(table, now.key_columns, bind)}`,
    ...(byTenant
      ? [
          `tenant_column = ${bind(now.tenant_column)}`,
          `tenant_type = ${bind(now.tenant_type)}`,
          `tenant_position >= ${positionSql(table, [now.tenant_column], bind)}`,
          `tenant_key = ${bind(tenantKeyOf(table))}`,
        ]
      : []),
    byPresentRow
      ? `until IS NULL AND EXISTS (${hasTrigger})`
      : `(until IS NOT NULL OR EXISTS (${hasTrigger}))`,
  ];
  return `SELECT since, until FROM ${storageOf(dataSourceOf(entity)).periods} WHERE ${conditions.join(' AND ')}`;
}

/** A table's trigger records it with or without its schema, as the data source that installed it named it. The reader may use the search path. */
export async function recordedPathOf(
  manager: EntityManager,
  { entity }: AuditedTable,
): Promise<string> {
  const triggers = await manager.query<{ action: string; schema: string }[]>(
    `SELECT proname AS action, nspname AS schema FROM pg_trigger JOIN pg_proc p ON p.oid = tgfoid
       JOIN pg_class c ON c.oid = tgrelid JOIN pg_namespace n ON n.oid = relnamespace WHERE tgrelid = to_regclass($1) AND ${FIRES_FOR_ROWS}`,
    [tableOf(entity)],
  );
  const paths = triggers.flatMap(({ action, schema }) =>
    [entity.tableName, `${schema}.${entity.tableName}`].filter(
      (path) => functionNameOf(path) === action,
    ),
  );
  return paths.includes(entity.tablePath) ? entity.tablePath : (paths[0] ?? entity.tablePath);
}

export async function isRecorded(
  manager: EntityManager,
  table: AuditedTable,
  reading: Reading,
): Promise<boolean> {
  const parameters: unknown[] = [];
  const periods = periodsSql(table, reading, (value) => `$${parameters.push(value)}`);
  return (await manager.query<unknown[]>(periods, parameters)).length > 0;
}

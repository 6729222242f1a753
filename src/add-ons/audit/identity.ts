import { typeNameOf } from '../../dialects/values/column-kinds.js';
import type { Bind } from '../../sql/binders.js';
import type { Column } from '../../typeorm/members.js';
import type { Site } from './installer.js';
import { tableOf } from './storage.js';
import type { AuditedTable, TableBounds } from './tables.js';

// A name does not tell whether a column is still the same. Its type and position do: a column that takes the
// place of another was added later, while a restored dump only ever lowers positions.

/** What a period notes of the key and the tenant, beside their positions. */
export interface Identity {
  readonly key_columns: readonly string[];
  readonly key_types: readonly string[];
  readonly tenant_column: string | null;
  readonly tenant_type: string | null;
}

export interface Positions {
  readonly key_position: number;
  readonly tenant_position: number;
}

/** Types whose values are recorded alike. */
const ALIKE: Partial<Record<string, string>> = { smallint: 'integer', 'character varying': 'text' };

const typeOf = (column: Column): string => ALIKE[typeNameOf(column)] ?? typeNameOf(column);

export function identityOf({ entity, tenant }: TableBounds): Identity {
  const key = entity.primaryColumns.toSorted((one, other) =>
    one.databaseName < other.databaseName ? -1 : 1,
  );
  return {
    key_columns: key.map(({ databaseName }) => databaseName),
    key_types: key.map(typeOf),
    tenant_column: tenant?.column.databaseName ?? null,
    // A tenant is recorded as text.
    tenant_type: tenant ? typeOf(tenant.column).replace('bigint', 'integer') : null,
  };
}

const positionIn = (relation: string, names: string): string =>
  `(SELECT COALESCE(MAX(attnum), 0) FROM pg_attribute WHERE attrelid = to_regclass(${relation}) AND attname = ANY(${names}))`;

/** Selects the paths of those tables whose tenant is not in the column under which their changes were recorded. */
export function staleTenantsSql(
  tables: readonly TableBounds[],
  periods: string,
  bind: Bind,
): string {
  const present = tables.map((table) => ({
    ...identityOf(table),
    path: table.entity.tablePath,
    relation: tableOf(table.entity),
  }));
  return `SELECT present.path FROM jsonb_to_recordset(CAST(${bind(JSON.stringify(present))} AS jsonb))
      AS present(path text, relation text, tenant_column text, tenant_type text)
    WHERE NOT EXISTS (SELECT FROM ${periods} noted
      WHERE noted.table_name = present.path AND noted.tenant_column = present.tenant_column AND noted.tenant_type = present.tenant_type
        AND noted.tenant_position >= ${positionIn('present.relation', 'ARRAY[present.tenant_column]')})`;
}

/** The position of the last of these columns, or 0. */
export function positionSql(
  { entity }: AuditedTable,
  names: readonly (string | null)[],
  bind: Bind,
): string {
  return positionIn(bind(tableOf(entity)), `${bind(names)}::text[]`);
}

async function positionsOf({ run }: Site, table: AuditedTable, now: Identity): Promise<Positions> {
  const parameters: unknown[] = [];
  const of = (names: readonly (string | null)[]): string =>
    positionSql(table, names, (value) => `$${parameters.push(value)}`);
  const sql = `SELECT ${of(now.key_columns)} AS key_position, ${of([now.tenant_column])} AS tenant_position`;
  return (await run<Positions>(sql, ...parameters))[0] as Positions;
}

type Noted = Identity & Positions;

/** Periods that know rows by another key are dropped. An integer that became a bigint is the same key, as text. */
async function followKey(
  { run, storage }: Site,
  path: string,
  last: Noted,
  now: Noted,
): Promise<void> {
  if (String(last.key_columns) !== String(now.key_columns)) return;
  const changed = now.key_columns.flatMap((name, index) => {
    const [from, to] = [last.key_types[index], now.key_types[index]];
    return from === to ? [] : { name, grew: from === 'integer' && to === 'bigint' };
  });
  const ofKey = 'table_name = $1 AND key_columns = $2';
  if (now.key_position > last.key_position || changed.some(({ grew }) => !grew)) {
    await run(`DELETE FROM ${storage.periods} WHERE ${ofKey}`, path, now.key_columns);
    return;
  }
  for (const { name } of changed) {
    await run(
      `UPDATE ${storage.changes} SET primary_key = primary_key || jsonb_build_object($2::text, primary_key ->> $2)
       WHERE table_name = $1 AND jsonb_typeof(primary_key -> $2) = 'number'`,
      path,
      name,
    );
  }
  await run(
    `UPDATE ${storage.periods} SET key_types = $3, key_position = $4 WHERE ${ofKey}`,
    path,
    now.key_columns,
    now.key_types,
    now.key_position,
  );
}

/** The values of another column may name other tenants, so what was recorded under it is no tenant's any more. */
async function followTenant(
  { run, storage }: Site,
  path: string,
  last: Noted,
  now: Noted,
): Promise<void> {
  if (last.tenant_column === null || now.tenant_column === null) return;
  const isInPlace =
    last.tenant_column === now.tenant_column
      ? now.tenant_position <= last.tenant_position
      : now.tenant_position === last.tenant_position;
  if (isInPlace && last.tenant_type === now.tenant_type) {
    await run(
      `UPDATE ${storage.periods} SET tenant_position = $3 WHERE table_name = $1 AND tenant_column = $2`,
      path,
      now.tenant_column,
      now.tenant_position,
    );
    return;
  }
  await run(
    `UPDATE ${storage.changes} SET tenant_key = NULL, guarded = true WHERE table_name = $1`,
    path,
  );
  await run(
    `UPDATE ${storage.periods} SET tenant_column = NULL, tenant_key = NULL WHERE table_name = $1`,
    path,
  );
}

/** Fits what is recorded of a table to its key and tenant as they are now, and returns those. */
export async function followIdentity(site: Site, table: AuditedTable): Promise<Noted> {
  const path = table.entity.tablePath;
  const identity = identityOf(table);
  const now = { ...identity, ...(await positionsOf(site, table, identity)) };
  const [last] = await site.run<Noted>(
    `SELECT * FROM ${site.storage.periods} WHERE table_name = $1 ORDER BY until DESC NULLS FIRST LIMIT 1`,
    path,
  );
  if (last) {
    await followKey(site, path, last, now);
    await followTenant(site, path, last, now);
  }
  return now;
}

import type { EntityManager, EntityTarget, ObjectLiteral } from 'typeorm';
import { allWithinBoundary, boundaryNames, currentsInTable } from '../../../boundaries/index.js';
import type { Current } from '../../../boundaries/tenant/index.js';
import { getContext } from '../../../context.js';
import { identifier } from '../../../dialects/postgres-text.js';
import { keyKindOf } from '../../../dialects/values/column-kinds.js';
import { invalidArgument, missingSetup, type ScopekitError } from '../../../errors.js';
import type { Bind } from '../../../sql/binders.js';
import { canonicalKey } from '../../../sql/canonical-keys.js';
import { type Key, keyOf, storedValue } from '../../../sql/keys.js';
import { onRunner } from '../../../sql/on-runner.js';
import { type Column, dataSourceOf } from '../../../typeorm/members.js';
import { isRecord, isScalar } from '../../../values.js';
import { periodsSql, type Reading, recordedPathOf } from '../periods.js';
import { keyIn } from '../recorded-rows.js';
import { storageOf, tableOf } from '../storage.js';
import { type AuditedTable, auditedTable, tenantKeyOf } from '../tables.js';
import { wasOwnSql } from '../unrecorded-levels.js';
import { isTenantLifted, plainKeys, recordedTenants, sharedOrOwnSql } from '../visibility.js';

/** The value of a single key, or an object that has the key, as the entity does. */
export type Id<Entity> = string | number | bigint | Date | Uint8Array | Partial<Entity>;

/** The row whose history is asked for, as far as the current context may know it. */
export interface Subject {
  readonly table: AuditedTable;
  /** Under which the table's changes are recorded. */
  readonly path: string;
  readonly key: Key;
  /** The tenants whose part of the history counts, unless that scope is lifted. Null is for shared rows. */
  readonly tenants: readonly (string | null)[] | undefined;
  readonly currents: readonly Current[];
  /** The other levels in force, which are not recorded with a change. */
  readonly unrecorded: readonly Current[];
  /** What the required scopes beside the tenant say of the row as it is now, if any is in force. */
  readonly verdict: 'passes' | 'hidden' | undefined;
  /** The tenants that the context may name, by their keys. Undefined for admin code. */
  readonly reader: Record<string, string[]> | undefined;
}

export function notInstalled({ entity }: AuditedTable, cause?: unknown): ScopekitError {
  return missingSetup(
    `The audit trail does not record ${entity.name} as it is now. Run installAudit in a migration, after the one that creates its table, renames it, or changes its key or tenant, and again after uninstallAudit.`,
    cause,
  );
}

/** The driver gives null for a date that it cannot read, which in a history would pass for a fact. */
export function unreadableDates({ entity }: AuditedTable): ScopekitError {
  return missingSetup(
    `The history of ${entity.name} has dates that the driver cannot read as this session prints them. Set DateStyle to ISO for the connection.`,
  );
}

/** PostgreSQL's code for a table that does not exist. */
export function explained(table: AuditedTable, error: unknown): unknown {
  return isRecord(error) && error.code === '42P01' ? notInstalled(table, error) : error;
}

function checked(column: Column, value: unknown): unknown {
  const isOpen = keyKindOf(column) === 'other' || /numeric|decimal/.test(String(column.type));
  return isOpen && isScalar(value) ? value : canonicalKey(column, value);
}

export async function subjectOf(
  call: string,
  manager: EntityManager,
  target: EntityTarget<ObjectLiteral>,
  id: unknown,
): Promise<Subject> {
  const table = auditedTable(dataSourceOf(manager), target);
  const { entity } = table;
  const columns = entity.primaryColumns;
  const currents = currentsInTable(entity, undefined);
  const recorded = currents.find(({ level }) => level.scope === table.tenant?.scope);
  const unrecorded = currents.filter((one) => one !== recorded && one.level.entity === entity);
  const tenant = recorded?.one;

  // As elsewhere, a key may leave out the tenant.
  const isTenant = (column: Column): boolean => columns.length > 1 && column === tenant?.column;
  const isWhole = isRecord(id) && !isScalar(id);
  const isSingle = columns.filter((column) => !isTenant(column)).length === 1;
  const key = columns.map((column) => {
    const given = isWhole
      ? keyOf([column], id)[0]
      : isSingle && !isTenant(column)
        ? storedValue(column, id)
        : undefined;
    return checked(column, given ?? (isTenant(column) ? tenant?.stored : undefined));
  });
  if (key.includes(undefined)) {
    throw invalidArgument(
      call,
      `a key of ${entity.name} (${columns.map(({ propertyPath }) => propertyPath).join(', ')})`,
      id,
    );
  }

  const isChecked = table.isGuarded && boundaryNames(entity, undefined).length > (recorded ? 1 : 0);
  const rows = { entity, columns, keys: [key], choices: undefined };
  const passes = (): Promise<boolean> =>
    onRunner(manager.createQueryBuilder(), (runner) => allWithinBoundary(runner, rows));
  const verdict = isChecked ? ((await passes()) ? 'passes' : 'hidden') : undefined;
  const isAdmin = table.tenant ? !recorded && unrecorded.length === 0 : isTenantLifted();
  const reader = isAdmin ? undefined : plainKeys(getContext());
  return {
    table,
    path: await recordedPathOf(manager, table),
    key,
    tenants: recorded && [...recordedTenants(recorded), ...(recorded.level.shared ? [null] : [])],
    currents,
    unrecorded,
    verdict,
    reader,
  };
}

/** The key as the trigger writes it. The empty half of the union gives each value its column's type. */
function keySql({ table, key }: Subject, bind: Bind): string {
  const names = table.entity.primaryColumns.map(({ databaseName }) => identifier(databaseName));
  const typed = `SELECT ${names.join(', ')} FROM ${tableOf(table.entity)} WHERE false UNION ALL SELECT ${key.map((value) => bind(value)).join(', ')}`;
  return `(SELECT ${keyIn(table, 'to_jsonb(typed_key.*)')} FROM (${typed}) typed_key)`;
}

export function readingOf({ path, tenants, verdict }: Subject): Reading {
  return { path, byTenant: tenants !== undefined, byPresentRow: verdict !== undefined };
}

export function isAmongSql(
  tenant: string,
  tenants: readonly (string | null)[],
  bind: Bind,
): string {
  const own = tenants.filter((one) => one !== null).map((one) => bind(one));
  const isOwn = own.length > 0 ? `${tenant} IN (${own.join(', ')})` : 'false';
  return tenants.includes(null) ? `(${isOwn} OR ${tenant} IS NULL)` : isOwn;
}

/** True for the subject's rows in the table of changes. */
export function changesSql(subject: Subject, alias: string, bind: Bind): string {
  const { table, tenants, verdict } = subject;
  const [path, key] = [bind(subject.path), keySql(subject, bind)];
  const isOfRow = (name: string): string =>
    `${name}.table_name = ${path} AND ${name}.primary_key = ${key}`;
  // An earlier row with this key, also in an earlier table or column or before a pause of the trail, may have been anyone's.
  const { changes } = storageOf(dataSourceOf(table.entity));
  const lastEnd = `SELECT COALESCE(MAX(ends.id), 0) FROM ${changes} ends WHERE ${isOfRow('ends')} AND ends.operation = 'DELETE'`;
  const isOfPresentRow = (): string =>
    `${alias}.id > (${lastEnd}) AND ${alias}.changed_at >= (SELECT MAX(since) FROM (${periodsSql(table, readingOf(subject), bind)}) periods)`;
  return [
    isOfRow(alias),
    ...(tenants === undefined
      ? []
      : [
          isAmongSql(`${alias}.tenant`, tenants, bind),
          `${alias}.tenant_key = ${bind(tenantKeyOf(table))}`,
        ]),
    ...(verdict ? [verdict === 'passes' ? isOfPresentRow() : 'false'] : []),
  ].join(' AND ');
}

/** False for a change under a boundary that the entity lacks: it has lost it, or taken another table's name.
 * Also false if the row lay with another tenant at the time. */
export function disclosedSql(
  { table, reader, unrecorded }: Subject,
  alias: string,
  bind: Bind,
  sides = ['before', 'after'],
): string {
  const conditions = wasOwnSql(table, unrecorded, alias, bind, sides);
  if (!reader) return conditions.join(' AND ') || 'true';
  if (!table.isGuarded) conditions.push(`NOT ${alias}.guarded`);
  if (!table.tenant) conditions.push(sharedOrOwnSql(alias, bind(JSON.stringify(reader))));
  return conditions.join(' AND ') || 'true';
}

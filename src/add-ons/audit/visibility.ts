import {
  type Current,
  currentAt,
  listedIn,
  missingTenant,
  tenantsOf,
} from '../../boundaries/tenant/index.js';
import { currentFrame, type RequestContext } from '../../context.js';
import { type ScopeFunction, scopeRegistry } from '../../scopes/declare/index.js';
import { binderOn } from '../../sql/binders.js';
import { dataSourceOf } from '../../typeorm/members.js';
import { isBlank } from '../../values.js';
import { staleTenantsSql } from './identity.js';
import { presentTablesSql } from './periods.js';
import { CHANGE_TABLE, storageOf } from './storage.js';
import { auditedTables, boundedTables, type TableBounds, tenantKeyOf } from './tables.js';

/** The values of the context that could be tenants' keys as they are stored. */
export function plainKeys(context: RequestContext): Record<string, string[]> {
  const isStorable = (text: string): boolean => !/\0|\p{Surrogate}/u.test(text);
  const keysIn = (value: unknown): string[] =>
    (listedIn(value) ?? [value])
      .filter((item) => /string|number|bigint/.test(typeof item))
      .map(String)
      .filter(isStorable);
  const entries = Object.entries<unknown>(context).filter(([key]) => key && isStorable(key));
  return Object.fromEntries(entries.map(([key, value]) => [key, keysIn(value)]));
}

/** True for a change whose tenant is listed under its key in some jsonb. */
const isListedSql = (alias: string, lists: string): string =>
  `(${lists} -> ${alias}.tenant_key) @> jsonb_build_array(${alias}.tenant)`;

/** True for a change of no tenant, or of one that `keys`, a parameter with the JSON of `plainKeys`, names. */
export const sharedOrOwnSql = (alias: string, keys: string): string =>
  `(${alias}.tenant_key IS NULL OR ${isListedSql(alias, `CAST(${keys} AS jsonb)`)})`;

/** The context's tenants as they are recorded. */
export function recordedTenants(current: Current): string[] {
  return tenantsOf(current).map(({ stored }) => String(stored));
}

/** Those under their key, or nothing if none of the table's changes may be seen. */
function ownersIn(table: TableBounds, context: RequestContext): Record<string, unknown> {
  const { tenant, isGuarded } = table;
  const current =
    tenant && !isGuarded && !isBlank(context[tenant.contextKey]) && currentAt(tenant, context);
  return current ? { [tenantKeyOf(table) ?? '']: recordedTenants(current) } : {};
}

/**
 * The required scope of `Change`. Each row says under which key of the context its tenant stands,
 * so it also holds on a data source that has no other entity. Where the entity is there, it decides,
 * since the triggers may be older than its boundaries.
 */
export const ownChanges: ScopeFunction = (qb, alias, context: RequestContext) => {
  const audited = auditedTables(dataSourceOf(qb));
  const tenants = audited.flatMap(({ tenant }) => tenant ?? []);
  if (tenants[0] && tenants.every(({ contextKey }) => isBlank(context[contextKey])))
    throw missingTenant({ ...tenants[0], name: 'tenant' });

  const bounded = boundedTables(dataSourceOf(qb));
  const byTable = Object.fromEntries(
    bounded.map((table) => [table.entity.tablePath, ownersIn(table, context)]),
  );
  const column = (name: string): string => `${qb.escape(alias)}.${name}`;
  const key = column('tenant_key');
  const byEntity = `(CAST(:byTable AS jsonb) -> ${column('table_name')})`;
  qb.andWhere(
    `NOT ${column('guarded')} AND CASE WHEN ${byEntity} IS NULL
       THEN ${sharedOrOwnSql(qb.escape(alias), ':byKey')}
       ELSE ${isListedSql(qb.escape(alias), byEntity)} END`,
    { byTable: JSON.stringify(byTable), byKey: JSON.stringify(plainKeys(context)) },
  );
  const { periods } = storageOf(dataSourceOf(qb));
  const stale = staleTenantsSql(
    bounded.filter(({ tenant }) => tenant),
    periods,
    binderOn(qb, 'tables'),
  );
  qb.andWhere(`${column('table_name')} NOT IN (${stale})`);
  // A table without an entity may live on under another name, with a boundary that its changes do
  // not know. So it must still exist, and beside a boundary its changes must name their tenant.
  const hasBoundary = bounded.some(({ entity }) => entity.givenTableName !== CHANGE_TABLE);
  const stillThere = `${column('table_name')} IN (${presentTablesSql(periods)})`;
  qb.andWhere(
    `(${column('table_name')} = ANY(:known) OR ${stillThere}${hasBoundary ? ` AND ${key} IS NOT NULL` : ''})`,
    { known: dataSourceOf(qb).entityMetadatas.map(({ tablePath }) => tablePath) },
  );
};

/** In a process that knows no tenant's key, any may be one. */
export function mayNameTenant(key: string): boolean {
  const keys = scopeRegistry
    .all()
    .flatMap(({ tenancy, contextKey }) => (tenancy ? [contextKey] : []));
  return keys.length === 0 || keys.includes(key);
}

export function isTenantLifted(): boolean {
  return currentFrame().lifted.get('tenant')?.some(mayNameTenant) === false;
}

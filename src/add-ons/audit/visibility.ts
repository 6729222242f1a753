import { currentTenant, missingTenant } from '../../boundaries/tenant/index.js';
import { currentFrame, type RequestContext } from '../../context.js';
import { type ScopeFunction, scopeRegistry } from '../../scopes/declare/index.js';
import { binderOn } from '../../sql/binders.js';
import { dataSourceOf } from '../../typeorm/members.js';
import { staleTenantsSql } from './identity.js';
import { presentTablesSql } from './periods.js';
import { CHANGE_TABLE, storageOf } from './storage.js';
import { auditedTables, boundedTables, type TableBounds, tenantKeyOf } from './tables.js';

const isBlank = (value: unknown): boolean =>
  value === undefined || value === null || (typeof value === 'string' && !value.trim());

/** The values of the context that could be a tenant's key as it is stored. */
export function plainKeys(context: RequestContext): Record<string, string> {
  const entries = Object.entries<unknown>(context)
    .filter(([key, value]) => key && /string|number|bigint/.test(typeof value))
    .map(([key, value]) => [key, String(value)] as const);
  return Object.fromEntries(entries.filter((entry) => !/\0|\p{Surrogate}/u.test(entry.join())));
}

/** True for a change of no tenant, or of one that `keys`, a parameter with the JSON of `plainKeys`, names. */
export const sharedOrOwnSql = (alias: string, keys: string): string =>
  `(${alias}.tenant_key IS NULL OR ${alias}.tenant = CAST(${keys} AS jsonb) ->> ${alias}.tenant_key)`;

/** The stored tenant under its key, or nothing if none of the table's changes may be seen. */
function ownerIn(table: TableBounds, context: RequestContext): Record<string, string> {
  const { entity, tenant, isGuarded } = table;
  if (!tenant || isGuarded || isBlank(context[tenant.contextKey])) return {};
  const { stored } = currentTenant(entity, tenant.property, tenant.contextKey, context);
  return { [tenantKeyOf(table) ?? '']: String(stored) };
}

/**
 * The required scope of `Change`. Each row says under which key of the context its tenant stands,
 * so it also holds on a data source that has no other entity. Where the entity is there, it decides,
 * since the triggers may be older than its boundaries.
 */
export const ownChanges: ScopeFunction = (qb, alias, context: RequestContext) => {
  const audited = auditedTables(dataSourceOf(qb));
  const tenants = audited.flatMap(({ entity, tenant }) => (tenant ? [{ entity, ...tenant }] : []));
  if (tenants[0] && tenants.every(({ contextKey }) => isBlank(context[contextKey])))
    throw missingTenant(tenants[0].entity, tenants[0].contextKey);

  const bounded = boundedTables(dataSourceOf(qb));
  const byTable = Object.fromEntries(
    bounded.map((table) => [table.entity.tablePath, ownerIn(table, context)]),
  );
  const column = (name: string): string => `${qb.escape(alias)}.${name}`;
  const [key, tenant] = [column('tenant_key'), column('tenant')];
  const byEntity = `(CAST(:byTable AS jsonb) -> ${column('table_name')})`;
  qb.andWhere(
    `NOT ${column('guarded')} AND CASE WHEN ${byEntity} IS NULL
       THEN ${sharedOrOwnSql(qb.escape(alias), ':byKey')}
       ELSE ${tenant} = ${byEntity} ->> ${key} END`,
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
    .flatMap(({ tenantProperty, contextKey }) => (tenantProperty ? [contextKey] : []));
  return keys.length === 0 || keys.includes(key);
}

export function isTenantLifted(): boolean {
  return currentFrame().lifted.get('tenant')?.some(mayNameTenant) === false;
}

import type { RequestContext } from '../context.js';
import { scopeRegistry, type ScopeFunction } from '../scopes/definitions.js';
import { missingTenant } from '../tenancy/errors.js';
import { currentTenant } from '../tenancy/tenant.js';
import { dataSourceOf } from '../typeorm/members.js';
import { auditedTables } from './tables.js';

const isBlank = (value: unknown): boolean =>
  value === undefined || value === null || (typeof value === 'string' && !value.trim());

/** The values of the context that could be a tenant's key as it is stored. */
function plainKeys(context: RequestContext): Record<string, string> {
  const entries = Object.entries<unknown>(context)
    .filter(([key, value]) => key && /string|number|bigint/.test(typeof value))
    .map(([key, value]) => [key, String(value)] as const);
  return Object.fromEntries(entries.filter((entry) => !/\0|\p{Surrogate}/u.test(entry.join())));
}

/**
 * The required scope of `Change`. Each row says under which key of the context its tenant stands,
 * so it also holds on a data source that has no other entity. Where the entity is there, it decides.
 */
export const ownChanges: ScopeFunction = (qb, alias, context: RequestContext) => {
  const tables = auditedTables(dataSourceOf(qb)).flatMap(({ entity, tenant }) =>
    tenant ? [{ entity, ...tenant }] : [],
  );
  const present = tables.filter(({ contextKey }) => !isBlank(context[contextKey]));
  if (tables[0] && present.length === 0)
    throw missingTenant(tables[0].entity, tables[0].contextKey);

  const byTable = Object.fromEntries(
    present.map(({ entity, property, contextKey }) => [
      entity.tablePath,
      String(currentTenant(entity, property, contextKey, context).stored),
    ]),
  );
  const byKey = plainKeys(context);
  const column = (name: string): string => `${qb.escape(alias)}.${name}`;
  const own = `COALESCE(CAST(:byTable AS jsonb) ->> ${column('table_name')}, CAST(:byKey AS jsonb) ->> ${column('tenant_key')})`;
  qb.andWhere(
    `NOT ${column('guarded')} AND (${column('tenant_key')} IS NULL OR ${column('tenant')} = ${own})`,
    {
      byTable: JSON.stringify(byTable),
      byKey: JSON.stringify(byKey),
    },
  );
};

/** In a process that knows no tenant's key, any may be one. */
export function mayNameTenant(key: string): boolean {
  const keys = scopeRegistry
    .all()
    .flatMap(({ tenantProperty, contextKey }) => (tenantProperty ? [contextKey] : []));
  return keys.length === 0 || keys.includes(key);
}

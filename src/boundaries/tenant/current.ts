import { type EntityMetadata, type FindOperator, InstanceChecker } from 'typeorm';
import { getContext, type RequestContext } from '../../context.js';
import { typeNameOf } from '../../dialects/values/column-kinds.js';
import { distortionOf } from '../../dialects/values/column-limits.js';
import { canonicalKey } from '../../sql/canonical-keys.js';
import { keyText, storedValue } from '../../sql/keys.js';
import type { Column } from '../../typeorm/members.js';
import { isBlank, isRecord } from '../../values.js';
import { invalidTenant, invalidTenants, missingTenant, reportMissingTenant } from './errors.js';
import type { Level } from './levels.js';

/** Each is a parameter wherever a query names the entity. */
const MAX_TENANTS = 1000;

/** A tenant of the context, for one column. */
export interface Tenant {
  /** The name of its level. */
  readonly name: string;
  readonly entity: EntityMetadata;
  readonly property: string;
  readonly column: Column;
  /** Its key as it goes to the driver. */
  readonly stored: unknown;
  /** Its key as an entity holds it. */
  readonly value: unknown;
}

/** What the context holds for a level: one tenant, or `several` by the text of their keys. */
export type Current =
  | { readonly level: Level; readonly one: Tenant; readonly several?: undefined }
  | {
      readonly level: Level;
      readonly one?: undefined;
      readonly several: ReadonlyMap<string, Tenant>;
    };

/** The items of an `In([...])`. */
export function listedIn(value: unknown): readonly unknown[] | undefined {
  if (!InstanceChecker.isFindOperator(value) || value.type !== 'in') return undefined;
  const { value: items, child } = value as FindOperator<unknown>;
  return Array.isArray(items) && !child ? items : undefined;
}

export function namesSeveralTenants(): boolean {
  return Object.values(getContext()).some(listedIn);
}

function tenantFrom(level: Level, inContext: unknown): Tenant {
  const { name, holder: entity, property, column } = level;
  const fromEntity: unknown = isRecord(inContext)
    ? column.referencedColumn?.getEntityValue(inContext)
    : undefined;
  const given = fromEntity ?? inContext;
  const stored = isBlank(given)
    ? undefined
    : canonicalKey(column, column.transformer ? storedValue(column, given) : given);
  if (stored === undefined) throw invalidTenant(level, inContext);
  const distortion = distortionOf(column, stored);
  if (distortion) throw invalidTenant(level, inContext, distortion);

  // TypeORM loads a bigint as text.
  const plain =
    typeof stored === 'number' && typeNameOf(column) === 'bigint' ? `${stored}` : stored;
  return { name, entity, property, column, stored, value: column.transformer ? given : plain };
}

/** Refuses a context without a tenant, or reports that and returns nothing. */
export function currentAt(
  level: Level,
  context: RequestContext = getContext(),
): Current | undefined {
  const inContext: unknown = context[level.contextKey];
  if (isBlank(inContext)) {
    if (!level.reports) throw missingTenant(level);
    reportMissingTenant(level);
    return undefined;
  }
  if (!InstanceChecker.isFindOperator(inContext))
    return { level, one: tenantFrom(level, inContext) };

  const items = listedIn(inContext);
  if (!items) throw invalidTenants(level, 'an operator other than In() with a list');
  if (items.length > MAX_TENANTS) throw invalidTenants(level, `more than ${MAX_TENANTS} tenants`);
  const tenants = Array.from(items, (item) => tenantFrom(level, item));
  return {
    level,
    several: new Map(tenants.map((one) => [keyText([one.column], [one.stored]), one])),
  };
}

export function tenantsOf({ one, several }: Current): Tenant[] {
  return one ? [one] : [...several.values()];
}

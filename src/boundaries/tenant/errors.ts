import type { EntityMetadata } from 'typeorm';
import { ScopekitError, show } from '../../errors.js';
import { outOfScope } from '../../scopes/declare/index.js';

export function missingTenant(entity: EntityMetadata, contextKey: string): ScopekitError {
  return new ScopekitError(
    'MISSING_TENANT',
    `${entity.name} belongs to a tenant, and the context has no "${contextKey}". Run this inside runWithContext({ ${contextKey} }, body), or inside withoutScopes(['tenant'], body) to reach every tenant.`,
  );
}

export function invalidTenant(
  entity: EntityMetadata,
  contextKey: string,
  property: string,
  value: unknown,
  reason?: string,
): ScopekitError {
  return new ScopekitError(
    'INVALID_TENANT',
    `The context's "${contextKey}" is ${show(value)}, which ${entity.name}.${property} cannot hold${reason ? `: ${reason}` : ''}. Pass the key of one tenant, exactly as it is stored.`,
    { status: 400 },
  );
}

export function otherTenantValue(entity: EntityMetadata, property: string): ScopekitError {
  return outOfScope(`${entity.name}.${property} can only be set to the current tenant.`, [
    'tenant',
  ]);
}

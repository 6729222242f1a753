import type { EntityMetadata } from 'typeorm';
import { ScopekitError, show } from '../errors.js';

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

/** These say nothing of the row, not even which of several it was. */
function outOfScope(problem: string, scopes: readonly string[]): ScopekitError {
  const names = scopes.map((name) => `'${name}'`).join(', ');
  return new ScopekitError(
    'OUT_OF_SCOPE',
    `${problem} Code that may cross this boundary runs inside withoutScopes([${names}], body).`,
    { status: 403 },
  );
}

export function otherTenantValue(entity: EntityMetadata, property: string): ScopekitError {
  return outOfScope(`${entity.name}.${property} can only be set to the current tenant.`, [
    'tenant',
  ]);
}

export function rowOutOfScope(entity: EntityMetadata, scopes: readonly string[]): ScopekitError {
  return outOfScope(`A given key of ${entity.name} is outside the current scope.`, scopes);
}

export function linkOutOfScope(
  link: string,
  target: EntityMetadata,
  scopes: readonly string[],
  isDeferrable: boolean,
): ScopekitError {
  const deferred = isDeferrable
    ? ` Its foreign key is deferrable, but a boundary is checked at once and never deferred: write the ${target.name} first, or both in one save().`
    : '';
  return outOfScope(`${link} refers to no ${target.name} in the current scope.${deferred}`, scopes);
}

export function failsCheck(entity: EntityMetadata, scopes: readonly string[]): ScopekitError {
  return outOfScope(`This write would leave a ${entity.name} outside the current scope.`, scopes);
}

export function cascadesOutOfScope(
  entity: EntityMetadata,
  reached: EntityMetadata,
  scopes: readonly string[],
): ScopekitError {
  return outOfScope(
    `Deleting this shared ${entity.name} would make the database delete or change rows of ${reached.name} beyond the current scope.`,
    scopes,
  );
}

export function clearOutOfScope(entity: EntityMetadata, scopes: readonly string[]): ScopekitError {
  return outOfScope(
    `clear() would empty the table of ${entity.name} beyond the current scope. Use a delete instead.`,
    scopes,
  );
}

export function cannotGuard(entity: EntityMetadata, what: string, remedy: string): ScopekitError {
  return new ScopekitError(
    'UNSUPPORTED_QUERY',
    `The required scopes cannot guard this write to ${entity.name}: ${what}. ${remedy}`,
  );
}

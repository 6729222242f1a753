import type { EntityMetadata } from 'typeorm';
import { ScopekitError } from '../../errors.js';
import { inherited } from '../../scopes/declare/index.js';
import { shared } from '../../shared-state.js';
import { type Declarable, invalidDeclaration, Registry } from '../../typeorm/metadata/registry.js';
import { isJunction } from '../../typeorm/metadata/relations.js';

const sharedRegistry = new Registry<true>('sharedByTenants');

export const coverage = shared('coverage', () => ({ isStrict: false }));

export function declareSharedByTenants(target: Declarable): void {
  sharedRegistry.add(target, true);
}

const saysShared = (target: Declarable): boolean => sharedRegistry.on(target).length > 0;

export function isSharedByTenants(entity: EntityMetadata): boolean {
  return sharedRegistry.lineageOf(entity).some(saysShared);
}

/** Whether nobody has said whose rows an entity holds. A junction table goes by its two ends. */
export function isUndeclared(entity: EntityMetadata): boolean {
  if (isJunction(entity) || isSharedByTenants(entity)) return false;
  return ![...inherited(entity, 'default').values()].some(({ required }) => required);
}

/** A subclass may add a tenant to a shared class. It cannot share what has one. */
function validateShared(entity: EntityMetadata): void {
  const own = sharedRegistry
    .lineageOf(entity)
    .filter((target) => typeof target !== 'function' || target === entity.target);
  if (!own.some(saysShared)) return;
  if (![...inherited(entity, 'default').values()].some(({ tenancy }) => tenancy)) return;
  throw invalidDeclaration(
    entity.name,
    "it has both @SharedByTenants() and a @TenantScope. Remove one. For a table with rows of both kinds, use @TenantScope('orgId', { shared: true }).",
  );
}

/** Once the metadata of a data source is built. */
export function validateCoverage(entities: readonly EntityMetadata[]): void {
  entities.forEach(validateShared);
  const names = coverage.isStrict ? entities.filter(isUndeclared).map(({ name }) => name) : [];
  if (names.length === 0) return;
  throw new ScopekitError(
    'INVALID_DECLARATION',
    `With strict: true, each entity must say whose rows it holds, and these do not: ${names.sort().join(', ')}. Give each a @TenantScope or another required scope, or @SharedByTenants() if it has no boundary on purpose. "scopekit check" suggests which.`,
  );
}

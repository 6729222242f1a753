import { declareSharedByTenants, declareTenant } from '../boundaries/tenant/index.js';
import { patchSelectQueryBuilder } from '../patch/index.js';
import { checkDecoratorOptions } from './options.js';
import type { EntityDecorator } from './scopes.js';

export interface TenantScopeOptions {
  /** The key of the request context that holds the tenant. The property's name unless given. */
  from?: string;
  /** The name of the scope, for a second level. `tenant` unless given. */
  name?: string;
  /** Rows with NULL are everyone's to read and link to. Only admin code writes them. */
  shared?: boolean;
  /** With `report`, a query without a tenant runs unscoped, and `onViolation` is told. */
  missing?: 'throw' | 'report';
}

export interface TenantThroughOptions {
  /** The relation to the parent, or to the memberships, whose tenant scopes this entity takes over. */
  through: string;
  /** As on the related entity unless given. */
  missing?: 'throw' | 'report';
}

/**
 * Gives a table without the tenant's column the tenant of a related row.
 *
 * @example
 * \@TenantScope({ through: 'post' })
 * class Comment {}
 */
export function TenantScope(options: TenantThroughOptions): EntityDecorator;
// This form comes last, as `Parameters<typeof TenantScope>` takes the last.
/**
 * Declares the required scope `tenant` over a column or a many-to-one. Reads and writes stay inside
 * the context's tenant, new rows are stamped with it, and without one every query is refused.
 *
 * @example
 * \@TenantScope('orgId')
 * class Post {}
 *
 * await runWithContext({ orgId: 7 }, () => posts.find());
 */
export function TenantScope(property: string, options?: TenantScopeOptions): EntityDecorator;
export function TenantScope(first: unknown, second?: unknown): EntityDecorator {
  patchSelectQueryBuilder();
  return (target) => {
    declareTenant(target, first, second);
  };
}

/**
 * Says that an entity has no boundary, on purpose. It changes no query, and satisfies `strict` and the check.
 *
 * @example
 * \@SharedByTenants()
 * class Country {}
 */
export function SharedByTenants(): EntityDecorator;
export function SharedByTenants(options?: unknown): EntityDecorator {
  patchSelectQueryBuilder();
  return (target) => {
    checkDecoratorOptions(target, '@SharedByTenants', options, [], 'refuse');
    declareSharedByTenants(target);
  };
}

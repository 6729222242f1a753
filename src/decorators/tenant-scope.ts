import { declareTenant } from '../boundaries/tenant/index.js';
import { patchSelectQueryBuilder } from '../patch/index.js';
import type { EntityDecorator } from './scopes.js';

export interface TenantScopeOptions {
  /** The key of the request context that holds the tenant. The property's name unless given. */
  from?: string;
}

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
export function TenantScope(property: string, options: TenantScopeOptions = {}): EntityDecorator {
  patchSelectQueryBuilder();
  return (target) => {
    declareTenant(target, property, options.from);
  };
}

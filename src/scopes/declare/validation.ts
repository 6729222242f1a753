import type { EntityMetadata } from 'typeorm';
import { usesBuilders } from '../../dialects/dialect.js';
import { ScopekitError } from '../../errors.js';
import { dataSourceOf } from '../../typeorm/members.js';
import { invalidDeclaration, nameOf } from '../../typeorm/metadata/registry.js';
import { type ScopeDefinition, scopeRegistry, staticScopesOf } from './definitions.js';
import { scopesOf } from './entity-scopes.js';

/** Once an entity's metadata is built. */
export function validateScopes(entity: EntityMetadata): void {
  validateOverrides(entity);
  if (scopesOf(entity).defaults.length === 0 || usesBuilders(dataSourceOf(entity))) return;
  throw new ScopekitError(
    'UNSUPPORTED_DATABASE',
    `${entity.name} has default scopes, which no query on MongoDB would obey. Keep it on PostgreSQL, MySQL/MariaDB or SQLite, or remove them.`,
  );
}

/** A subclass overrides a scope by its name. It must not take away an inherited boundary unawares. */
function validateOverrides(entity: EntityMetadata): void {
  const inherited = new Map<string, { scope: ScopeDefinition; owner: string }>();
  for (const target of scopeRegistry.lineageOf(entity)) {
    const owner = nameOf(target);
    for (const scope of [...staticScopesOf(target), ...scopeRegistry.on(target)]) {
      if (scope.kind !== 'default') continue;
      const before = inherited.get(scope.name);
      const problem = before && lossOfBoundary(before.scope, before.owner, scope, owner);
      if (problem) throw invalidDeclaration(entity.name, problem);
      inherited.set(scope.name, { scope, owner });
    }
  }
}

function lossOfBoundary(
  inherited: ScopeDefinition,
  base: string,
  scope: ScopeDefinition,
  owner: string,
): string | undefined {
  if (!inherited.required) return undefined;
  if (!scope.required) {
    return `the ordinary scope "${scope.name}" of ${owner} would replace the required one of ${base}. Rename it to have both, or declare it with { required: true } to replace the boundary.`;
  }
  // `@TenantScope` shows no name, so nobody sees that it overrides.
  if (!scope.tenancy || scope.contextKey === inherited.contextKey) return undefined;
  const replaced = inherited.tenancy
    ? `@TenantScope('${inherited.tenancy.property}') of ${base}, which reads "${inherited.contextKey}"`
    : `the required scope "${scope.name}" of ${base}`;
  return `@TenantScope('${scope.tenancy.property}') of ${owner} reads "${scope.contextKey}" from the context, and would switch off ${replaced}. To have both, make one of them a level of its own, as with { name: 'team' }, or a scope with { required: true, check: true }.`;
}

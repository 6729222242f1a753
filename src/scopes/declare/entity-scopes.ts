import type { EntityMetadata } from 'typeorm';
import { tableRootOf } from '../../typeorm/members.js';
import { classesOf, subclassesInTable } from '../../typeorm/metadata/inheritance.js';
import { perEntity } from '../../typeorm/metadata/registry.js';
import {
  derivationRegistry,
  type ScopeDefinition,
  scopeRegistry,
  staticScopesOf,
} from './definitions.js';

export interface DefaultScope {
  readonly scope: ScopeDefinition;
  /** The class whose properties the scope speaks of. */
  readonly entity: EntityMetadata;
  /** In a table of several classes: the rows that the scope leaves alone, by discriminator. */
  readonly exempts?: { readonly test: 'IN' | 'NOT IN'; readonly values: readonly unknown[] };
}

export interface EntityScopes {
  readonly named: ReadonlyMap<string, ScopeDefinition>;
  readonly defaults: readonly DefaultScope[];
  /**
   * Set if other classes in its table have scopes that it lacks: the discriminators of its own rows.
   * TypeORM does not test them in a join, which would show those classes' rows without their scopes.
   */
  readonly ownClasses: readonly unknown[] | undefined;
  readonly declared: boolean;
  /** It has a scope that could load a relation, and so a part of one. */
  readonly mayLoad: boolean;
}

/** The scopes of one class by name, without those of the other classes in its table. */
export function inherited(
  entity: EntityMetadata,
  kind: ScopeDefinition['kind'],
): Map<string, ScopeDefinition> {
  const scopes = scopeRegistry
    .lineageOf(entity)
    .flatMap((target) => [...staticScopesOf(target), ...scopeRegistry.on(target)])
    .filter((scope) => scope.kind === kind);
  const byName = new Map(scopes.map((scope) => [scope.name, scope]));
  if (kind === 'named') return byName;
  const derived = derivationRegistry
    .lineageOf(entity)
    .flatMap((target) => derivationRegistry.on(target))
    .flatMap((derive) => derive(entity, byName));
  for (const scope of derived) byName.set(scope.name, scope);
  return byName;
}

/** Each row obeys the default scopes of its own class, whichever class the query names. */
function defaultsOf(entity: EntityMetadata): DefaultScope[] {
  const own = [...inherited(entity, 'default').values()];
  const children = subclassesInTable(entity)
    .sort((a, b) => scopeRegistry.lineageOf(a).length - scopeRegistry.lineageOf(b).length)
    .map((child) => ({ child, scopes: [...inherited(child, 'default').values()] }));

  const defaults = own.map((scope): DefaultScope => {
    const overriding = children.filter(({ scopes }) => !scopes.includes(scope));
    const values = overriding.map(({ child }) => child.discriminatorValue);
    return values.length > 0
      ? { scope, entity, exempts: { test: 'IN', values } }
      : { scope, entity };
  });
  for (const { child, scopes } of children) {
    for (const scope of scopes) {
      if (defaults.some((known) => known.scope === scope)) continue;
      const holders = children.filter((other) => other.scopes.includes(scope));
      const values = holders.map((holder) => holder.child.discriminatorValue);
      defaults.push({ scope, entity: child, exempts: { test: 'NOT IN', values } });
    }
  }
  return defaults;
}

export const scopesOf: (entity: EntityMetadata) => EntityScopes = perEntity(
  (entity): EntityScopes => {
    const named = inherited(entity, 'named');
    const defaults = defaultsOf(entity);
    const isOwn = ({ scope }: DefaultScope): boolean => defaults.some((own) => own.scope === scope);
    const root = tableRootOf(entity);
    const ownClasses =
      root === entity || scopesOf(root).defaults.every(isOwn) ? undefined : classesOf(entity);
    const declared = named.size > 0 || defaults.length > 0 || ownClasses !== undefined;
    const mayLoad = [...named.values(), ...defaults.map(({ scope }) => scope)].some(
      ({ body }) => typeof body === 'function',
    );
    return { named, defaults, ownClasses, declared, mayLoad };
  },
);

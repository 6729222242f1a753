import { Inject, type Provider } from '@nestjs/common';
import { getDataSourceToken } from '@nestjs/typeorm';
import { type DataSource, type EntitySchema, InstanceChecker, type ObjectType } from 'typeorm';
import { invalidArgument } from '../../errors.js';
import { scopeRepository } from '../../scope-repository.js';
import { shared } from '../../shared-state.js';
import { nameOf } from '../../typeorm/metadata/registry.js';

export type EntityClassOrSchema = ObjectType<object> | EntitySchema;

const tokens = shared('nestTokens', () => new WeakMap<object, Map<string, symbol>>());

/**
 * The token of an entity's `ScopeRepository`, for `app.get()`, `inject` and `overrideProvider()`.
 *
 * @example
 * const posts = app.get(getScopeRepositoryToken(Post));
 */
export function getScopeRepositoryToken(
  entity: EntityClassOrSchema,
  dataSource = 'default',
): symbol {
  const given: unknown = entity;
  if (typeof given !== 'function' && !InstanceChecker.isEntitySchema(given)) {
    throw invalidArgument(
      'A scope repository',
      'an entity (an import in a circle leaves one undefined)',
      given,
    );
  }
  // By the entity itself, since two of them may have one name.
  const bySource = tokens.get(entity) ?? new Map<string, symbol>();
  const source = dataSource === 'default' ? '' : ` of "${dataSource}"`;
  const token = bySource.get(dataSource) ?? Symbol(`ScopeRepository<${nameOf(entity)}>${source}`);
  tokens.set(entity, bySource.set(dataSource, token));
  return token;
}

/**
 * Injects the `ScopeRepository` of an entity that `ScopeModule.forFeature` lists.
 *
 * @example
 * constructor(@InjectScopeRepository(Post) private readonly posts: ScopeRepository<Post>) {}
 */
export function InjectScopeRepository(
  entity: EntityClassOrSchema,
  dataSource?: string,
): PropertyDecorator & ParameterDecorator {
  return Inject(getScopeRepositoryToken(entity, dataSource));
}

export function repositoryProvider(
  entity: EntityClassOrSchema,
  dataSource: string | undefined,
): Provider {
  return {
    provide: getScopeRepositoryToken(entity, dataSource),
    inject: [getDataSourceToken(dataSource)],
    useFactory: (source: DataSource) => scopeRepository(source, entity),
  };
}

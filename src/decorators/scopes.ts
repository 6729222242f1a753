import type { ObjectLiteral } from 'typeorm';
import { patchSelectQueryBuilder } from '../patch/index.js';
import { declareScopes } from '../scopes/declare/index.js';
import type { DefaultScopeMap, ScopeMap } from '../scopes/index.js';
import type { Declarable } from '../typeorm/metadata/registry.js';
import { checkDecoratorOptions } from './options.js';

/** Decorates a class, or is called with an `EntitySchema`. */
export type EntityDecorator = (target: Declarable) => void;

/**
 * Declares scopes that apply when `scoped()` names them.
 *
 * @example
 * \@Scopes<Post>({
 *   drafts: { status: 'draft' },
 *   popular: (qb, alias, { min = 100 }) => qb.andWhere(`${alias}.views >= :min`, { min }),
 * })
 * class Post {}
 */
export function Scopes<Entity = ObjectLiteral>(
  scopes: NoInferred<ScopeMap<Entity>>,
): EntityDecorator;
export function Scopes(scopes: unknown, options?: unknown): EntityDecorator {
  patchSelectQueryBuilder();
  return (target) => {
    checkDecoratorOptions(target, '@Scopes', options, []);
    declareScopes(target, scopes, { kind: 'named' });
  };
}

export interface DefaultScopeOptions {
  /** Marks a boundary: only `unscoped(name)` or `withoutScopes([name], body)` lifts these scopes. */
  required?: boolean;
  /** With `required`: refuses a write whose row would not pass these scopes afterwards. */
  check?: boolean;
  /** `false` leaves these scopes out of `update`, `delete` and the other writes by criteria. */
  writes?: boolean;
}

/**
 * Declares scopes that every query on the entity obeys, also where it is joined.
 *
 * @example
 * \@DefaultScopes<Post>({ published: { status: 'published' } })
 * class Post {}
 */
export function DefaultScopes<Entity = ObjectLiteral>(
  scopes: NoInferred<DefaultScopeMap<Entity>>,
  options: DefaultScopeOptions = {},
): EntityDecorator {
  patchSelectQueryBuilder();
  return (target) => {
    checkDecoratorOptions(target, '@DefaultScopes', options, ['required', 'check', 'writes']);
    const { required, check, writes } = options;
    declareScopes(target, scopes, { kind: 'default', required, check, writes });
  };
}

/** `NoInfer`, which TypeScript before 5.4 lacks. A scope says too little about its entity. */
type NoInferred<T> = [T][T extends unknown ? 0 : never];

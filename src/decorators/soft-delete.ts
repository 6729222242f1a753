import { Column, type ColumnOptions, InstanceChecker } from 'typeorm';
import { show } from '../errors.js';
import { patchSelectQueryBuilder } from '../patch/index.js';
import { softDeleteRegistry } from '../scopes/declare/index.js';
import { type Declarable, invalidDeclaration, nameOf } from '../typeorm/metadata/registry.js';
import { checkDecoratorOptions } from './options.js';
import type { EntityDecorator } from './scopes.js';

/** Decorates a property, or is called with an `EntitySchema` and the name of one. */
export type MemberDecorator = (target: object, property: string) => void;

function holderOf(target: object): Declarable {
  return InstanceChecker.isEntitySchema(target) ? target : target.constructor;
}

/**
 * Soft-deletes the rows of a one-to-many or one-to-one relation with their parent, inside the
 * database, and restores exactly those with it.
 *
 * @example
 * \@CascadeSoftDelete() \@OneToMany(() => Post, (post) => post.member) posts: Post[];
 */
export function CascadeSoftDelete(): MemberDecorator;
export function CascadeSoftDelete(options?: unknown): MemberDecorator {
  patchSelectQueryBuilder();
  return (target, property) => {
    checkDecoratorOptions(holderOf(target), '@CascadeSoftDelete', options, []);
    softDeleteRegistry.add(holderOf(target), { kind: 'cascade', property });
  };
}

export interface DeletedByColumnOptions extends ColumnOptions {
  /** The key of the request context that says who deletes. The property's name unless given. */
  from?: string;
}

/**
 * A column that a soft delete fills from the request context and a restore clears. It is an integer
 * unless `type` or the property's own type says otherwise.
 *
 * @example
 * \@DeletedByColumn({ from: 'userId' }) deletedBy: number | null;
 */
export function DeletedByColumn({
  from,
  ...options
}: DeletedByColumnOptions = {}): MemberDecorator {
  patchSelectQueryBuilder();
  return (target, property) => {
    // The others are TypeORM's.
    checkDecoratorOptions(
      holderOf(target),
      '@DeletedByColumn',
      options,
      ['from', 'name', 'type'],
      'allow',
    );
    softDeleteRegistry.add(holderOf(target), {
      kind: 'deletedBy',
      property,
      from: from ?? property,
    });
    if (InstanceChecker.isEntitySchema(target)) return;
    const reflection = Reflect as {
      getMetadata?: (key: string, on: object, name: string) => unknown;
    };
    const isText = reflection.getMetadata?.('design:type', target, property) === String;
    Column({ type: isText ? String : Number, ...options, nullable: true })(target, property);
  };
}

/**
 * A unique index that leaves soft-deleted rows out. Schema sync and `migration:generate` create it.
 *
 * @example
 * \@UniqueAmongLive(['email'])
 * class Member {}
 */
export function UniqueAmongLive(
  properties: readonly string[],
  options: { name?: string } = {},
): EntityDecorator {
  patchSelectQueryBuilder();
  return (target) => {
    checkDecoratorOptions(target, '@UniqueAmongLive', options, ['name']);
    const given: unknown = properties;
    if (
      !Array.isArray(given) ||
      given.length === 0 ||
      !given.every((name) => typeof name === 'string')
    ) {
      throw invalidDeclaration(
        nameOf(target),
        `@UniqueAmongLive takes a list of one or more properties, not ${show(given)}.`,
      );
    }
    softDeleteRegistry.add(target, {
      kind: 'unique',
      properties: [...properties],
      name: options.name,
    });
  };
}

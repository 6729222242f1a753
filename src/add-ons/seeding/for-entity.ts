import type { DataSource } from 'typeorm';
import { invalidArgument } from '../../errors.js';
import { declaredMember } from '../../typeorm/metadata/declared-members.js';
import { nameOf } from '../../typeorm/metadata/registry.js';
import type { Recipe } from './build.js';
import { seedsOf, type Target } from './definitions.js';
import { creating, making } from './engine.js';
import { runAtOnce } from './sync-or-async.js';

export interface Options<Entity> {
  /** Properties of this entity that stay empty. */
  skipProperties?: readonly (keyof Entity & string)[];
}

export interface EntitySeeder<Entity> {
  /** Saves nothing. */
  create(options?: Options<Entity>): Entity;
  createMany(amount: number, options?: Options<Entity>): Entity[];
  persist(options?: Options<Entity>): Promise<Entity>;
  persistMany(amount: number, options?: Options<Entity>): Promise<Entity[]>;
}

/**
 * Makes entities as their `@Seed` decorators, or their definition, say.
 *
 * @example
 * await forEntity(User).persistMany(10, { skipProperties: ['posts'] });
 */
export function forEntity<Entity extends object>(entity: Target<Entity>): EntitySeeder<Entity> {
  return entitySeeder(entity, undefined);
}

/** It saves to `dataSource`, or else to that of `useSeeding`. */
export function entitySeeder<Entity extends object>(
  entity: Target<Entity>,
  dataSource: DataSource | undefined,
): EntitySeeder<Entity> {
  const name = nameOf(entity);
  const recipeOf = ({ skipProperties = [] }: Options<Entity> = {}): Recipe => {
    const skipped = [skipProperties].flat();
    const unknown = skipped.find(
      (property) => !seedsOf(entity).has(property) && !declaredMember(entity, property),
    );
    if (unknown !== undefined)
      throw invalidArgument('skipProperties', `properties of ${name}`, unknown);
    return { entity, skipped };
  };
  const createMany = (amount: number, options?: Options<Entity>): Entity[] =>
    runAtOnce(making(recipeOf(options), amount), name) as Entity[];
  const persistMany = async (amount: number, options?: Options<Entity>): Promise<Entity[]> =>
    (await creating(recipeOf(options), amount, {}, dataSource)) as Entity[];
  return {
    create: (options) => createMany(1, options)[0] as Entity,
    createMany,
    persist: async (options) => (await persistMany(1, options))[0] as Entity,
    persistMany,
  };
}

import type { ObjectLiteral, SaveOptions } from 'typeorm';
import { invalidArgument } from '../../errors.js';
import { nameOf } from '../../typeorm/metadata/registry.js';
import { isRecord } from '../../values.js';
import { RECIPE, type Recipe } from './build.js';
import type { Target, Values } from './definitions.js';
import { creating, making } from './engine.js';
import { runWaiting } from './sync-or-async.js';

/** Makes entities of one kind. Overrides win over the definition and over each map. */
export interface EntityFactory<Entity> {
  /** A new factory that also changes each entity before it is saved, in place or by returning values. */
  map(change: (entity: Entity) => unknown): this;
  /** Saves nothing. */
  make(overrides?: Values<Entity>): Promise<Entity>;
  makeMany(amount: number, overrides?: Values<Entity>): Promise<Entity[]>;
  create(overrides?: Values<Entity>, options?: SaveOptions): Promise<Entity>;
  createMany(amount: number, overrides?: Values<Entity>, options?: SaveOptions): Promise<Entity[]>;
}

/** The type of {@link factory}, which a seeder's `run` is given. */
export type Factory = <Entity extends object>(
  entity: Target<Entity>,
) => (context?: unknown) => EntityFactory<Entity>;

class RecipeFactory<Entity> implements EntityFactory<Entity> {
  [RECIPE]: Recipe;

  constructor(recipe: Recipe) {
    this[RECIPE] = recipe;
  }

  map(change: (entity: Entity) => unknown): this {
    if (typeof change !== 'function') throw invalidArgument('map()', 'a function', change);
    const recipe = this[RECIPE];
    const maps = [...(recipe.maps ?? []), change as (row: ObjectLiteral) => unknown];
    return new RecipeFactory({ ...recipe, maps }) as this;
  }

  async make(overrides?: Values<Entity>): Promise<Entity> {
    return (await this.makeMany(1, overrides))[0] as Entity;
  }

  async makeMany(amount: number, overrides?: Values<Entity>): Promise<Entity[]> {
    return (await runWaiting(making(this.overridden(overrides), amount))) as Entity[];
  }

  async create(overrides?: Values<Entity>, options?: SaveOptions): Promise<Entity> {
    return (await this.createMany(1, overrides, options))[0] as Entity;
  }

  async createMany(
    amount: number,
    overrides?: Values<Entity>,
    options?: SaveOptions,
  ): Promise<Entity[]> {
    return (await creating(this.overridden(overrides), amount, options)) as Entity[];
  }

  private overridden(overrides: unknown = {}): Recipe {
    if (isRecord(overrides)) return { ...this[RECIPE], overrides };
    throw invalidArgument(
      `The factory of ${nameOf(this[RECIPE].entity)}`,
      'an object of overrides',
      overrides,
    );
  }
}

/**
 * The factory of an entity, for a context that its definition gets.
 *
 * @example
 * await factory(User)({ role: 'admin' }).createMany(10, { active: true });
 */
export const factory: Factory = (entity) => {
  nameOf(entity);
  return (context) => new RecipeFactory({ entity, context });
};

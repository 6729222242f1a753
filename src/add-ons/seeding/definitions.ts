import type { Faker } from '@faker-js/faker';
import type { EntitySchema, ObjectLiteral } from 'typeorm';
import { invalidArgument, show } from '../../errors.js';
import { shared } from '../../shared-state.js';
import { type Declarable, invalidDeclaration, nameOf } from '../../typeorm/metadata/registry.js';
import { isPlainObject } from '../../values.js';

export type Target<Entity> = (new (...args: never[]) => Entity) | EntitySchema<Entity>;

interface Makes<Entity> {
  make(): Promise<Entity>;
}

type Made<Value> = Value extends readonly (infer Item)[] ? (Item | Makes<Item>)[] : Makes<Value>;

/** Some of an entity's properties. Any may be a promise, and a relation may be a factory or list some. */
export type Values<Entity> = {
  [Key in keyof Entity]?:
    | Awaited<Entity[Key]>
    | PromiseLike<Awaited<Entity[Key]>>
    | Made<NonNullable<Awaited<Entity[Key]>>>;
};

export type Definition = (faker: Faker, context: unknown) => unknown;

/** What `@Seed` says about a property. */
export interface PropertySeed {
  readonly value?: (faker: Faker, entity: ObjectLiteral) => unknown;
  readonly amount?: number;
}

export const MAX_ROWS = 1_000_000;

const definitions = shared('factories', () => new WeakMap<Declarable, Definition>());
const seeds = shared('propertySeeds', () => new WeakMap<object, Map<string, PropertySeed>>());

export function isAmount(value: unknown): value is number {
  return typeof value === 'number' && Number.isInteger(value) && value >= 0 && value <= MAX_ROWS;
}

/**
 * Says how to make an entity. A later definition replaces an earlier one.
 *
 * @example
 * define(Post, (faker) => ({ title: faker.lorem.sentence(), author: factory(User)() }));
 */
// eslint-disable-next-line @typescript-eslint/no-unnecessary-type-parameters -- `define<User, Options>` is how people write it
export function define<Entity extends object, Context = undefined>(
  entity: Target<Entity>,
  make: (
    faker: Faker,
    context: Context,
  ) => Entity | Values<Entity> | Promise<Entity | Values<Entity>>,
): void {
  const name = nameOf(entity);
  if (typeof make !== 'function') throw invalidArgument(`define(${name})`, 'a function', make);
  definitions.set(entity, make as Definition);
}

/**
 * Fills a property when its entity is made: a column from a function, a relation with new entities.
 *
 * @example
 * \@Seed((faker) => faker.person.firstName()) name: string;
 * \@Seed({ amount: 3 }) posts: Post[];
 */
export function Seed(
  // eslint-disable-next-line @typescript-eslint/no-explicit-any -- a decorator does not know its class
  how?: ((faker: Faker, entity: any) => unknown) | { amount?: number },
): PropertyDecorator {
  return (prototype, property) => {
    const given: unknown = how ?? {};
    const isOptions = isPlainObject(given) && Object.keys(given).every((key) => key === 'amount');
    if (typeof given !== 'function' && !(isOptions && isAmount(given.amount ?? 1))) {
      throw invalidDeclaration(
        `${prototype.constructor.name}.${String(property)}`,
        `@Seed takes a function, or { amount } with a whole number from 0 to ${MAX_ROWS}, not ${show(given)}.`,
      );
    }
    const own = seeds.get(prototype.constructor) ?? new Map<string, PropertySeed>();
    seeds.set(
      prototype.constructor,
      own.set(String(property), typeof how === 'function' ? { value: how } : { ...how }),
    );
  };
}

export function definitionOf(entity: Declarable): Definition | undefined {
  return definitions.get(entity);
}

/** With those of its base classes. */
export function seedsOf(entity: unknown): Map<string, PropertySeed> {
  if (typeof entity !== 'function') return new Map();
  return new Map([...seedsOf(Object.getPrototypeOf(entity)), ...(seeds.get(entity) ?? [])]);
}

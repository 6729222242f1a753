import type { ObjectLiteral } from 'typeorm';
import type { Item, Keys, Leaf, Present } from '../../typeorm/metadata/property-types.js';
import type { Origin } from './owners.js';
import type { Recursive, Stored } from './path-types.js';

/** A plan for turning entities into plain objects. It can be kept, and be a part of another. */
export interface Projection<Entity, Result> {
  /** One object for each entity, in their order. It loads what they lack, and does not change them. */
  getMany(
    source: Origin<Entity & ObjectLiteral>,
    entities: readonly Partial<Entity>[],
  ): Promise<Result[]>;
  getOne(source: Origin<Entity & ObjectLiteral>, entity: Partial<Entity>): Promise<Result>;
  /** A new plan that passes each object through a function. */
  map<Mapped>(change: (result: Result) => Mapped): Projection<Entity, Mapped>;
}

/** A scope may hide the row of any to-one relation. */
type Holding<Value, One> = Present<Value> extends readonly unknown[] ? One[] : One | null;

type Mapped<Value> = [Item<Value>] extends [Leaf] ? Stored<Value> : Holding<Value, Item<Value>>;

export type Shape<Entity> = {
  /** All the columns that `find` loads. */
  '*'?: true;
} & {
  [Key in Keys<Entity>]?:
    | ((value: Mapped<Entity[Key]>) => unknown)
    | ([Item<Entity[Key]>] extends [Leaf]
        ? true
        : | ([Item<Entity[Key]>] extends [{ id: unknown }] ? never : true)
          | 'id'
          | Recursive<Entity, Entity[Key]>
          | (Shape<Item<Entity[Key]>> & object)
          | Projection<Item<Entity[Key]>, unknown>);
};

/** A type parameter may have more keys than its bound. This makes each of those an error. */
export type Exact<Entity, Given> = {
  [Key in keyof Given]: Key extends Keys<Entity>
    ? Given[Key] extends true | string | ((...args: never[]) => unknown) | { getMany: unknown }
      ? unknown
      : Exact<Item<Entity[Key]>, Given[Key]>
    : Key extends '*'
      ? unknown
      : never;
};

/** Types do not tell a relation from an embedded class or from JSON. What has an `id` is taken for a relation. */
type ColumnKeys<Entity> = {
  [Key in Keys<Entity>]: 0 extends 1 & Entity[Key]
    ? Key
    : [Item<Entity[Key]>] extends [{ id: unknown }]
      ? never
      : Key;
}[Keys<Entity>];

export type Projected<Entity, Given> = '*' extends keyof Given
  ? Named<Entity, Omit<Given, '*'> & Record<Exclude<ColumnKeys<Entity>, keyof Given>, true>>
  : Named<Entity, Given>;

type Named<Entity, Given> = {
  -readonly [Key in keyof Given & keyof Entity]: Given[Key] extends true
    ? Stored<Entity[Key]>
    : Given[Key] extends (...args: never[]) => infer Result
      ? Result
      : Holding<
          Entity[Key],
          Given[Key] extends 'id'
            ? Item<Entity[Key]> extends { id: infer Id }
              ? Id
              : unknown
            : Given[Key] extends 'recursive'
              ? Projected<Entity, Given>
              : Given[Key] extends { getOne(...args: never[]): Promise<infer Result> }
                ? Result
                : Projected<Item<Entity[Key]>, Given[Key]>
        >;
};

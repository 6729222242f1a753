import type { Item, Keys, Leaf, Present } from '../../typeorm/metadata/property-types.js';

export type RelationKeys<Row> = {
  [Key in Keys<Row>]: [Item<Row[Key]>] extends [Leaf] ? never : Key;
}[Keys<Row>];

/** Those of an embedded class too, which is what an object without an `id` is taken for. */
type Relations<Row> = {
  [Key in RelationKeys<Row>]: [Item<Row[Key]>] extends [{ id: unknown }]
    ? Key
    : Key | `${Key}.${RelationKeys<Present<Row[Key]>>}`;
}[RelationKeys<Row>];

/** Allowed for a relation to the entity's own class, or to one above or below it. */
export type Recursive<Entity, Value> =
  Item<Value> extends Entity ? 'recursive' : Entity extends Item<Value> ? 'recursive' : never;

/** Types do not tell a relation from an embedded class or from JSON. What has an `id` is taken for a relation. */
type Columns<Row, Depth extends unknown[] = []> = {
  [Key in Keys<Row>]: [Item<Row[Key]>] extends [Leaf]
    ? Key
    : [Present<Row[Key]>] extends [{ id: unknown }]
      ? `${Key}.id`
      : [Item<Row[Key]>] extends [{ id: unknown }]
        ? never
        : [Present<Row[Key]>] extends [readonly unknown[]]
          ? Key
          : | Key
            | (Depth['length'] extends 2
                ? never
                : `${Key}.${Columns<Present<Row[Key]>, [...Depth, 0]>}`);
}[Keys<Row>];

/** What an alias stands for. `absent` is `null` for one that a left join may not find. */
export interface Source<Row = unknown, Absent = null> {
  row: Row;
  absent: Absent;
}

export type Sources = Record<string, Source>;

export type Path<In extends Sources> = {
  [Alias in keyof In & string]: `${Alias}.${Columns<In[Alias]['row']>}`;
}[keyof In & string];

export type RelationPath<In extends Sources> = {
  [Alias in keyof In & string]: `${Alias}.${Relations<In[Alias]['row']>}`;
}[keyof In & string];

/** A column is never `undefined`. */
export type Stored<Value> = undefined extends Value ? Exclude<Value, undefined> | null : Value;

type At<Row, Rest> = Rest extends keyof Row
  ? Stored<Row[Rest]>
  : Rest extends `${infer Key extends keyof Row & string}.${infer More}`
    ? At<Present<Row[Key]>, More> | Extract<Stored<Awaited<Row[Key]>>, null>
    : never;

export type ValueAt<
  In extends Sources,
  Given,
> = Given extends `${infer Alias extends keyof In & string}.${infer Rest}`
  ? At<In[Alias]['row'], Rest> | In[Alias]['absent']
  : never;

/** The paths whose values are of a kind. */
export type PathOf<In extends Sources, Kind> = {
  [Given in Path<In>]: NonNullable<ValueAt<In, Given>> extends Kind ? Given : never;
}[Path<In>];

/** `'admin'` compares with any text. */
export type Widened<Value> = Value extends string
  ? string
  : Value extends number
    ? number
    : Value extends boolean
      ? boolean
      : Value;

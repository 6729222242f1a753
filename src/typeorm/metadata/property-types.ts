export type Leaf = string | number | boolean | bigint | Date | Uint8Array;

export type Present<Value> = NonNullable<Awaited<Value>>;

/** The entity that a relation holds, alone or in a list. */
export type Item<Value> =
  Present<Value> extends readonly (infer One)[] ? NonNullable<One> : Present<Value>;

/** The properties that hold data. */
export type Keys<Row> = {
  [Key in keyof Row & string]: 0 extends 1 & Row[Key]
    ? Key
    : NonNullable<Row[Key]> extends (...args: never[]) => unknown
      ? never
      : Key;
}[keyof Row & string];

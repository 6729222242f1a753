import type { Dialect } from '../dialects/dialect.js';
import { literalOf } from '../dialects/values/key-literals.js';
import type { Builder } from '../typeorm/members.js';

/** Makes a value a parameter, and returns its placeholder. `spread` is `...` for a list. */
export type Bind = (value: unknown, spread?: string) => string;

/** Sets parameters on a builder, under `prefix` and a number. */
export function binderOn(builder: Builder, prefix: string): Bind {
  let count = 0;
  return (value, spread = '') => {
    builder.setParameter(`${prefix}${++count}`, value);
    return `:${spread}${prefix}${count}`;
  };
}

/** Writes a value that would not survive as a parameter into the SQL, and hands the others to `bind`. */
export function exactBinder(dialect: Dialect, bind: Bind): Bind {
  const exact: Bind = (value, spread) => {
    const isMixed = spread && Array.isArray(value) && value.some((one) => literalOf(dialect, one));
    if (isMixed) return value.map((one) => exact(one)).join(', ');
    return literalOf(dialect, value) ?? bind(value, spread);
  };
  return exact;
}

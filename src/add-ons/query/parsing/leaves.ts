import { InstanceChecker, type ObjectLiteral } from 'typeorm';
import { invalidArgument, ScopekitError } from '../../../errors.js';
import { invalidQuery } from '../errors.js';
import { isPlaceInList, nameOf, partsOf } from './keys.js';
import { LIMITS, tooLong, tooMuch } from './limits.js';
import { pairsOf } from './query-string.js';

/** A value that cannot be taken apart further, as an empty list cannot, and the way to it. */
export interface Leaf {
  readonly parts: readonly string[];
  readonly value: unknown;
}

/** A DTO does. A `Map`, a `Buffer` or a `Date` does not, and would seem empty or a list. */
export function holdsProperties(value: unknown): value is ObjectLiteral {
  return (
    Object.prototype.toString.call(value) === '[object Object]' &&
    !InstanceChecker.isFindOperator(value)
  );
}

function topLevelOf(input: unknown): Iterable<[string, unknown]> {
  if (input === undefined || input === null) return [];
  if (typeof input === 'string') return pairsOf(input);
  if (input instanceof URLSearchParams) return input;
  if (holdsProperties(input)) return Object.entries(input);
  const error = invalidArgument('A query', 'text, URLSearchParams or a plain object', input);
  // A client can send a list as its JSON body.
  throw Array.isArray(input)
    ? new ScopekitError(error.code, error.message, { status: 400 })
    : error;
}

/** All that was sent, in its order. Only `undefined` is left out. */
export function leavesOf(input: unknown): Leaf[] {
  const leaves: Leaf[] = [];

  const add = (parts: readonly string[], value: unknown): void => {
    // The place of a value in its list does not count.
    const depth = parts.length - Number(isPlaceInList(parts.at(-1) ?? '', parts.length - 1)) - 1;
    if (depth > LIMITS.depth)
      throw invalidQuery(nameOf(parts), `is nested more than ${LIMITS.depth} deep.`);
    if (value === undefined) return;
    const isList = Array.isArray(value);
    const inner = isList || holdsProperties(value) ? Object.entries<unknown>(value) : [];
    const isLeaf = isList ? inner.every(([, item]) => item === undefined) : inner.length === 0;
    if (isLeaf) leaves.push({ parts, value });
    if (leaves.length > LIMITS.values) throw tooMuch(`${LIMITS.values} values`);
    // An array of plain values may be a repeated key, which goes with `a[]` as indexes would not.
    const isRepeated = isList && !inner.some(([, item]) => holdsProperties(item));
    for (const [key, item] of inner) add([...parts, isRepeated ? '' : key.trim()], item);
  };

  for (const [key, value] of topLevelOf(input)) {
    if (key.length > LIMITS.length) throw tooLong();
    const parts = partsOf(key);
    if (!parts[0] && value !== undefined)
      throw invalidQuery(key, 'is no name. Put one before each "=", and write "&" as %26.');
    // A flat parser gathers the values of a repeated `a[]`, which makes no list in a list.
    add(parts.at(-1) === '' && Array.isArray(value) ? parts.slice(0, -1) : parts, value);
  }
  return leaves;
}

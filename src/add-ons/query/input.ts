import { types } from 'node:util';
import { show } from '../../errors.js';
import { invalidQuery } from './errors.js';
import { nameOf, pathOfParts } from './parsing/keys.js';
import { holdsProperties, type Leaf, leavesOf } from './parsing/leaves.js';
import { LIMITS, tooLong } from './parsing/limits.js';
import { placed, type PlacedLeaf } from './parsing/lists.js';
import { assertWellFormed, BARE } from './parsing/query-string.js';

export { LIMITS };

/** A query string, `URLSearchParams`, or the `query` of a request from Express or Fastify. */
export type QueryInput = string | URLSearchParams | object | null | undefined;

/** What the text of a value does not show. Whether it matters depends on what the parameter is for. */
export type Note =
  | 'bare'
  | 'null'
  | 'empty object'
  /** A number past 2^53. */
  | 'perhaps rounded'
  | 'in one of many objects';

/** All that was sent under one name, whichever way the server took it apart. */
export interface Parameter {
  /** For messages, as `filter[age][gte]`. */
  readonly name: string;
  readonly path: readonly string[];
  /** Trimmed, and so perhaps empty. `null`, `[]` and `{}` give none, but keep their place in a list. */
  readonly values: string[];
  /** It was repeated, or written as a list. */
  isList: boolean;
  readonly notes: Note[];
}

function textOf(name: string, value: unknown): string | undefined {
  if (value === null || Array.isArray(value) || holdsProperties(value)) return undefined;
  if (value === BARE) return '';
  if (types.isDate(value) && !Number.isNaN(value.getTime())) return value.toISOString();
  if (typeof value === 'string') return value;
  if (typeof value === 'boolean' || typeof value === 'bigint') return String(value);
  if (typeof value === 'number' && Number.isFinite(value)) return String(value);
  throw invalidQuery(
    name,
    `takes text, a number, a boolean, a valid Date or an array of them, not ${show(value)}.`,
  );
}

function noteOn(value: unknown): Note | undefined {
  if (value === BARE) return 'bare';
  if (value === null) return 'null';
  if (holdsProperties(value)) return 'empty object';
  const isHuge = typeof value === 'number' && Math.abs(value) > Number.MAX_SAFE_INTEGER;
  return isHuge ? 'perhaps rounded' : undefined;
}

function parameterOf(leaf: PlacedLeaf): Parameter {
  const { value, isItem } = leaf;
  const path = pathOfParts(leaf.parts);
  const name = nameOf(path);
  const text = textOf(name, value) ?? (isItem ? '' : undefined);
  if (text) assertWellFormed(name, text);
  const note = noteOn(value);
  const notes = note ? [note] : [];
  if (leaf.isInOneOfMany) notes.push('in one of many objects');
  const values = text === undefined ? [] : [text.trim()];
  return { name, path, values, isList: isItem || Array.isArray(value), notes };
}

/** All that was sent, if it is within the limits. */
export function sentIn(input: unknown): Leaf[] {
  const leaves = leavesOf(input);
  let length = 0;
  for (const { parts, value } of leaves) {
    length += nameOf(pathOfParts(parts)).length + (typeof value === 'string' ? value.length : 0);
    if (length > LIMITS.length) throw tooLong();
  }
  return leaves;
}

/** A parameter for each single value, in the order that the client gave them. */
export function parametersOf(leaves: readonly Leaf[]): Parameter[] {
  return placed(leaves).map(parameterOf);
}

export function valuesOf(
  input: unknown,
  isWanted: (path: readonly string[]) => boolean = () => true,
): Parameter[] {
  return parametersOf(sentIn(input).filter(({ parts }) => isWanted(pathOfParts(parts))));
}

/** Gathers the values of each name. */
export function gathered(singles: readonly Parameter[]): Parameter[] {
  const parameters = new Map<string, Parameter>();
  for (const single of singles) {
    const key = JSON.stringify(single.path);
    const parameter = parameters.get(key) ?? { ...single, values: [], notes: [] };
    parameter.isList ||= single.isList || parameters.has(key);
    parameter.values.push(...single.values);
    parameter.notes.push(...single.notes);
    parameters.set(key, parameter);
  }
  return [...parameters.values()];
}

export function assertShortList({ name }: Parameter, items: readonly unknown[]): void {
  if (items.length > LIMITS.list) throw invalidQuery(name, `has more than ${LIMITS.list} items.`);
}

/** The items of a parameter that lists names. */
export function namesIn(parameter: Parameter): string[] {
  const names = parameter.values.flatMap((value) => value.split(',')).map((name) => name.trim());
  assertShortList(parameter, names);
  return [...new Set(names.filter(Boolean))];
}

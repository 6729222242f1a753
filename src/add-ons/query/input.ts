import qs from 'qs';
import { invalidArgument, ScopekitError } from '../../errors.js';
import { isRecord } from '../../values.js';
import { invalidQuery } from './errors.js';

/** A query string, `URLSearchParams`, or the `query` of a request from Express or Fastify. */
export type QueryInput = string | URLSearchParams | object | null | undefined;

/** All that was sent under one name, whichever way the server took it apart. */
export interface Parameter {
  /** For messages, as `filter[age][gte]`. */
  readonly name: string;
  readonly path: readonly string[];
  /** Trimmed, and so perhaps empty. */
  readonly values: string[];
  /** It was repeated, or written with `[]`. */
  isList: boolean;
}

/** `values` is below the 1,000 at which the parsers of Express and Node drop the rest unseen. */
export const LIMITS = { length: 16_384, values: 500, depth: 6, list: 200, text: 1000, words: 10 };

function tooMuch(limit: string): ScopekitError {
  return new ScopekitError('INVALID_QUERY', `The query has more than ${limit}. Send less.`, {
    status: 400,
  });
}

const tooLong = (): ScopekitError => tooMuch(`${LIMITS.length} characters`);

function tooDeep(name: string): ScopekitError {
  return invalidQuery(name, `is nested more than ${LIMITS.depth} deep.`);
}

/** One key at a time, as qs would merge `a=1&a[b]=2` into something that neither said. */
function pathOfKey(key: string): string[] {
  if (!key.includes('[')) return [key];
  const options = { depth: LIMITS.depth + 1, parseArrays: false, plainObjects: true };
  const path: string[] = [];
  let rest: unknown = qs.parse({ [key]: '' }, options);
  for (let entry; isRecord(rest) && (entry = Object.entries(rest)[0]); rest = entry[1]) {
    path.push(entry[0]);
  }
  // qs leaves out `__proto__`.
  return rest === '' ? path : [key];
}

function topLevelOf(input: unknown): Iterable<[string, unknown]> {
  if (input === undefined || input === null) return [];
  if (input instanceof URLSearchParams) return input;
  if (isRecord(input)) return Object.entries(input);
  if (typeof input !== 'string')
    throw invalidArgument('A query', 'text or an object as its input', input);
  if (input.length > LIMITS.length) throw tooLong();
  const options = {
    depth: 0,
    plainObjects: true,
    ignoreQueryPrefix: true,
    parameterLimit: Infinity,
  };
  return Object.entries(qs.parse(input, options));
}

function nameOf([first = '', ...rest]: readonly string[]): string {
  return first + rest.map((part) => `[${part}]`).join('');
}

function textOf(path: readonly string[], value: unknown): string {
  if (value instanceof Date && !Number.isNaN(value.getTime())) return value.toISOString();
  if (['string', 'number', 'boolean', 'bigint'].includes(typeof value)) return String(value);
  throw invalidQuery(nameOf(path), 'has a value that is no text.');
}

export function parametersOf(input: unknown): Parameter[] {
  const parameters = new Map<string, Parameter>();
  let [length, count] = [0, 0];

  const add = (written: readonly string[], value: unknown): void => {
    if (written.length > LIMITS.depth + 1) throw tooDeep(nameOf(written));
    if (value === undefined || value === null) return;
    if (typeof value === 'object' && !(value instanceof Date)) {
      for (const [key, inner] of Object.entries(value)) add([...written, key], inner);
      return;
    }
    // A list is `a[]`, `a[0]`, or what qs makes of a long one: an object with numbers as its keys.
    const isIndex = written.map((part, index) => index > 0 && /^\d*$/.test(part));
    const path = written.filter((_, index) => !isIndex[index]).map((part) => part.trim());
    const name = nameOf(path);
    const text = textOf(path, value);
    if (++count > LIMITS.values) throw tooMuch(`${LIMITS.values} values`);
    if ((length += name.length + text.length) > LIMITS.length) throw tooLong();
    if (text.includes('\0')) throw invalidQuery(name, 'holds a NUL character.');

    const parameter = parameters.get(name) ?? { name, path, values: [], isList: false };
    parameter.isList ||= isIndex.at(-1) === true || parameter.values.length > 0;
    parameter.values.push(text.trim());
    parameters.set(name, parameter);
  };

  for (const [key, value] of topLevelOf(input)) {
    if (key.length > LIMITS.length) throw tooLong();
    if (key) add(pathOfKey(key), value);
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

import { invalidQuery, operatorHint } from '../errors.js';

const KEY = /^([^[\]]+)((?:\[[^[\]]*\]\s*)+)$/;

/** `filter[age][in][]` has the parts `filter`, `age`, `in` and an empty one. */
export function partsOf(key: string): string[] {
  if (!key.includes('[')) return [key.trim()];
  const [, first, brackets] = KEY.exec(key) ?? [];
  if (first === undefined || brackets === undefined) {
    const remedy = operatorHint(key) ?? 'Write a name and then only brackets, as filter[age][gte].';
    throw invalidQuery(key, `is no well-formed name. ${remedy}`);
  }
  const inner = brackets.split(']').map((part) => part.slice(part.indexOf('[') + 1));
  return [first, ...inner.slice(0, -1)].map((part) => part.trim());
}

/** A list is `a[]`, `a[0]`, or what qs makes of a long one: an object with numbers as its keys. */
export function isPlaceInList(part: string, depth: number): boolean {
  return depth > 0 && /^\d*$/.test(part);
}

export function pathOfParts(parts: readonly string[]): string[] {
  return parts.filter((part, depth) => !isPlaceInList(part, depth));
}

export function nameOf([first = '', ...rest]: readonly string[]): string {
  return first + rest.map((part) => `[${part}]`).join('');
}

import { invalidQuery } from '../errors.js';
import { LIMITS, tooLong } from './limits.js';

/** The value of a key that has no `=`. */
export const BARE = Symbol('bare');

const ESCAPES = /(?:%[\da-f]{2})+/gi;

function strictlyDecoded(text: string): string | undefined {
  try {
    return decodeURIComponent(text);
  } catch {
    return undefined;
  }
}

function notUnicode(name: string): Error {
  return invalidQuery(name, 'holds bytes that are no UTF-8. Encode it as UTF-8, and "%" as %25.');
}

/** A `%` that starts no escape is itself. */
function decoded(name: string, text: string): string {
  return text.replaceAll('+', ' ').replace(ESCAPES, (escapes) => {
    const characters = strictlyDecoded(escapes);
    if (characters === undefined) throw notUnicode(name);
    return characters;
  });
}

/**
 * Reads as `URLSearchParams` is specified to. That class is of no use here: it cannot tell `a` from
 * `a=`, it replaces what is no UTF-8, and Node's garbles an `é` in a value that has a lone `%`.
 */
export function pairsOf(query: string): [string, string | typeof BARE][] {
  if (query.length > LIMITS.length) throw tooLong();
  const pairs = query.replace(/^\?/, '').split('&').filter(Boolean);
  return pairs.map((pair) => {
    const end = pair.indexOf('=');
    if (end < 0) return [decoded(pair, pair), BARE];
    const key = decoded(pair.slice(0, end), pair.slice(0, end));
    return [key, decoded(key, pair.slice(end + 1))];
  });
}

export function assertWellFormed(name: string, text: string): void {
  if (text.includes('\0')) throw invalidQuery(name, 'holds a NUL character.');
  // A driver would replace half a surrogate pair.
  if (/\p{Surrogate}/u.test(text)) throw notUnicode(name);
}

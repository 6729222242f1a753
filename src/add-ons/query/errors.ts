import { ScopekitError, show } from '../../errors.js';
import { nearestName } from '../../nearest-name.js';

export function invalidQuery(parameter: string, problem: string, cause?: unknown): ScopekitError {
  const options = cause === undefined ? { status: 400 } : { status: 400, cause };
  return new ScopekitError('INVALID_QUERY', `${show(parameter)} ${problem}`, options);
}

/** The remedy for a name that is not among `allowed`. It tells nothing about what else exists. */
export function alternatives(name: string, allowed: Iterable<string>): string {
  const names = [...allowed];
  if (names.length === 0) return 'This endpoint allows none.';
  return names.length <= 12
    ? `Allowed: ${names.join(', ')}.`
    : `The nearest that is allowed: ${nearestName(name, names) ?? ''}.`;
}

/** The spelling that was meant by a key with a sign, such as `age>5` or the `filter[age]!` of `filter[age]!=5`. */
export function operatorHint(key: string): string | undefined {
  const [, name, sign, rest] = /^([^!<>]+)(!|<>|<|>)(.*)$/.exec(key) ?? [];
  if (name === undefined || (name.includes('[') && !name.trim().endsWith(']'))) return undefined;
  const orEqual = !rest || rest.startsWith('=') ? 'e' : '';
  const operator = sign === '<' ? `lt${orEqual}` : sign === '>' ? `gt${orEqual}` : 'ne';
  const meant = name.trim() + (name.includes('[') ? `[${operator}]` : `__${operator}`);
  return `Write the operator as a word: ${show(`${meant}=`)}.`;
}

/** A client who knows `cursorPaginate` or Relay sends their names. */
export function cursorHint(key: string): string | undefined {
  if (!['after', 'before', 'first', 'last', 'cursor'].includes(key)) return undefined;
  return 'To page by cursor, write page[after] or page[before], empty at first, and page[size].';
}

export function notAllowed(
  parameter: string,
  name: string,
  allowed: Iterable<string>,
): ScopekitError {
  return invalidQuery(parameter, `does not allow ${show(name)}. ${alternatives(name, allowed)}`);
}

export function invalidRule(entityName: string, rule: string, problem: string): ScopekitError {
  return new ScopekitError('INVALID_ARGUMENT', `The rule "${rule}" for ${entityName} ${problem}`);
}

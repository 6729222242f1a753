import { invalidPagination, pageNumber, pageSize, wholeNumber } from '../../pagination/index.js';
import { invalidQuery } from './errors.js';
import type { Parameter } from './input.js';

export type Paging =
  | {
      readonly kind: 'offset';
      readonly size: number;
      readonly offset: number;
      readonly isAsked: boolean;
    }
  | {
      readonly kind: 'cursor';
      readonly size: number;
      readonly after: string | undefined;
      readonly before: string | undefined;
      /** The parameter that asked for it. */
      readonly name: string;
    };

const SPELLINGS = {
  size: ['page[size]', 'page[limit]', 'limit'],
  number: ['page[number]', 'page'],
  offset: ['page[offset]', 'offset'],
  after: ['page[after]'],
  before: ['page[before]'],
};

interface Given {
  readonly name: string;
  readonly value: string;
}

function conflict(one: Given, other: Given): Error {
  return invalidPagination(
    one.name,
    one.name === other.name
      ? 'has two values. Send one.'
      : `does not go with "${other.name}". Send one of them.`,
  );
}

function single(parameters: readonly Parameter[], spellings: readonly string[]): Given | undefined {
  const [first, ...rest] = parameters
    .filter(({ name }) => spellings.includes(name))
    .flatMap(({ name, values }) => values.filter(Boolean).map((value) => ({ name, value })));
  const other = rest.find(({ value }) => value !== first?.value);
  if (first && other) throw conflict(first, other);
  return first;
}

export function pagingIn(
  parameters: readonly Parameter[],
  { maxLimit, defaultLimit }: { maxLimit: number; defaultLimit: number | undefined },
): Paging {
  const known = Object.values(SPELLINGS).flat();
  const unknown = parameters.find(({ name }) => !known.includes(name));
  if (unknown) throw invalidQuery(unknown.name, `is no way to page. Use ${known.join(', ')}.`);

  const [limit, number, offset, after, before] = Object.values(SPELLINGS).map((names) =>
    single(parameters, names),
  );
  const [start, other] = [number, offset, after ?? before].filter((given) => given !== undefined);
  if (start && other) throw conflict(start, other);
  const size = pageSize(limit?.name ?? 'limit', limit?.value ?? defaultLimit, maxLimit);

  // An empty cursor starts a walk, from the first page or from the last.
  const empty = (name: string): Parameter | undefined =>
    parameters.find((each) => each.name === name && each.values.length > 0);
  const cursor = after ?? before ?? empty('page[after]') ?? empty('page[before]');
  if (cursor && !number && !offset) {
    return { kind: 'cursor', size, after: after?.value, before: before?.value, name: cursor.name };
  }
  const skipped = offset
    ? (wholeNumber(offset.name, offset.value, 0) ?? 0)
    : (pageNumber(number?.name ?? 'page', number?.value, size) - 1) * size;
  if (offset && !Number.isSafeInteger(skipped + size)) {
    throw invalidPagination(offset.name, 'is too great. Ask for an earlier page.');
  }
  return { kind: 'offset', size, offset: skipped, isAsked: Boolean(limit ?? start) };
}

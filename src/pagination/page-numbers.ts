import { show } from '../errors.js';
import type { Select } from '../typeorm/members.js';
import { invalidPagination } from './errors.js';

/** A number, or numeric text as a query string has it. Absent or empty means the default. */
export type PageNumber = number | string | null | undefined;

const DEFAULT_SIZE = 20;

export function isAbsent(given: unknown): boolean {
  return given === undefined || given === null || (typeof given === 'string' && !given.trim());
}

export function wholeNumber(parameter: string, given: unknown, least: number): number | undefined {
  if (isAbsent(given)) return undefined;
  // In much of the world, `1.000` is a thousand.
  if (typeof given === 'string' && /^\+?[1-9]\d{0,2}\.000$/.test(given.trim()))
    throw invalidPagination(parameter, `is ambiguous as ${show(given)}. Write it without a point.`);
  const isNumeric = typeof given === 'string' && /^\+?\d{1,300}(\.0+)?$/.test(given.trim());
  const value = isNumeric ? Number(given) : given;
  if (typeof value === 'number' && Number.isInteger(value) && value >= least) return value;
  throw invalidPagination(parameter, `must be a whole number from ${least}, not ${show(given)}.`);
}

export function pageSize(parameter: string, given: unknown, maxLimit: number, least = 1): number {
  const size = Math.min(wholeNumber(parameter, given, least) ?? DEFAULT_SIZE, maxLimit);
  if (Number.isSafeInteger(size + 1)) return size;
  throw invalidPagination(parameter, 'is too great. Ask for fewer rows.');
}

export function pageNumber(parameter: string, given: unknown, size: number): number {
  const page = wholeNumber(parameter, given, 1) ?? 1;
  if (Number.isSafeInteger(page * size)) return page;
  throw invalidPagination(parameter, 'is too great. Ask for an earlier page.');
}

/** `qb.paginate(page, size)` and its kin. The size is the programmer's own, so it is not cut. */
export function selectPage(
  builder: Select,
  unit: 'entities' | 'rows',
  givenPage: unknown,
  givenSize: unknown,
  pageName = 'page',
): Select {
  const size = pageSize('size', givenSize, Infinity);
  const start = (pageNumber(pageName, givenPage, size) - 1) * size;
  return unit === 'entities' ? builder.skip(start).take(size) : builder.offset(start).limit(size);
}

import { ScopekitError, show } from '../errors.js';
import type { Select } from '../typeorm/members.js';

/** A number, or numeric text as a query string has it. Absent or empty means the default. */
export type PageNumber = number | string | null | undefined;

const DEFAULT_SIZE = 20;

function invalid(parameter: string, problem: string): ScopekitError {
  return new ScopekitError('INVALID_PAGINATION', `"${parameter}" ${problem}`, { status: 400 });
}

function wholeNumber(parameter: string, given: unknown, fallback: number): number {
  const text = typeof given === 'string' ? given.trim() : undefined;
  if (given === undefined || given === null || text === '') return fallback;
  const value = text !== undefined && /^\+?\d{1,300}(\.0+)?$/.test(text) ? Number(text) : given;
  if (typeof value === 'number' && Number.isInteger(value) && value >= 1) return value;
  throw invalid(parameter, `must be a whole number from 1, not ${show(given)}.`);
}

export function pageSize(parameter: string, given: unknown, maxLimit: number): number {
  const size = Math.min(wholeNumber(parameter, given, DEFAULT_SIZE), maxLimit);
  if (!Number.isSafeInteger(size + 1))
    throw invalid(parameter, 'is too great. Ask for fewer rows.');
  return size;
}

export function pageNumber(parameter: string, given: unknown, size: number): number {
  const page = wholeNumber(parameter, given, 1);
  if (!Number.isSafeInteger(page * size))
    throw invalid(parameter, 'is too great. Ask for an earlier page.');
  return page;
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

import { types } from 'node:util';
import { invalidArgument } from '../errors.js';

const ISO_MOMENT = /^\d{4}-\d\d-\d\d(?:[T ]\d\d:\d\d(?::\d\d(?:\.\d+)?)?(?:Z|[+-]\d\d:?\d\d))?$/;

/** A `Date`, an ISO date, which is UTC, or an ISO time with its zone. */
export function momentOf(call: string, option: string, given: unknown): Date {
  const text = typeof given === 'string' ? given.trim() : '';
  const day = text.slice(0, 10);
  // JavaScript would take 31 February for a day in March.
  const isIso = ISO_MOMENT.test(text) && new Date(day).getUTCDate() === Number(day.slice(8));
  const date = isIso ? new Date(text) : given;
  if (types.isDate(date) && date.getUTCFullYear() >= 1 && date.getUTCFullYear() <= 9999)
    return date;
  throw invalidArgument(call, `a Date, or ISO text with a time zone, as "${option}"`, given);
}

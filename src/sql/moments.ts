import { types } from 'node:util';
import { invalidArgument, ScopekitError } from '../errors.js';

export interface WrittenMoment {
  /** The day as it was written, as `2024-03-01`. */
  readonly day: string;
  /** To the millisecond. A day without a time is its start. */
  readonly date: Date;
  readonly isWholeDay: boolean;
}

const DAY = String.raw`(\d{4})[-/](\d\d?)[-/](\d\d?)`;
// ISO 8601 has 24:00 for the end of a day.
const HOURS = String.raw`[01]?\d|2[0-3]|24(?=:00(?::00(?:[.,]0+)?)?(?![:.,\d]))`;
const TIME = String.raw`(${HOURS}):([0-5]\d)(?::([0-5]\d)(?:[.,](\d+))?)?`;
// In a query string, a `+` that was not escaped arrives as a space. Past 14 hours, that is rather a second time.
const SIGN = String.raw` ?[+-]| {1,2}(?=0\d|1[0-4])`;
const OFFSET = String.raw` ?(?:z|utc)|(${SIGN})([01]\d|2[0-3])(?::?([0-5]\d))?`;
const MOMENT = new RegExp(`^${DAY}(?:[t ]${TIME}(?:${OFFSET})?)?$`, 'i');

const number = (digits: string | undefined): number => Number(digits ?? 0);

/** Only a date with the year first is read. A time without an offset is UTC. */
export function readMoment(text: string): WrittenMoment | undefined {
  const match = MOMENT.exec(text);
  if (!match) return undefined;
  const [year, month, dayOfMonth, hours, minutes, seconds, fraction = ''] = match.slice(1);
  const [sign, zoneHours, zoneMinutes] = match.slice(-3);

  const date = new Date(0);
  date.setUTCFullYear(number(year), number(month) - 1, number(dayOfMonth));
  // JavaScript takes 31 February for a day in March.
  if (date.getUTCMonth() !== number(month) - 1 || number(year) === 0) return undefined;
  const day = date.toISOString().slice(0, 10);

  const offset = (sign?.endsWith('-') ? -1 : 1) * (number(zoneHours) * 60 + number(zoneMinutes));
  const milliseconds = number(fraction.padEnd(3, '0').slice(0, 3));
  date.setUTCHours(number(hours), number(minutes) - offset, number(seconds), milliseconds);
  return { day, date, isWholeDay: hours === undefined };
}

/** A `Date`, or text as a filter takes it. */
export function momentOf(call: string, option: string, given: unknown): Date {
  const isText = typeof given === 'string';
  const date = isText ? readMoment(given.trim())?.date : given;
  if (types.isDate(date) && date.getUTCFullYear() >= 1 && date.getUTCFullYear() <= 9999)
    return date;
  const expected = `a Date, or ISO text such as 2024-03-31 or 2024-03-31T14:30:00Z, as "${option}"`;
  const error = invalidArgument(call, expected, given);
  // Text is what a request brings.
  throw isText ? new ScopekitError(error.code, error.message, { status: 400 }) : error;
}

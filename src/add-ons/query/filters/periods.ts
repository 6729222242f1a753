import { readMoment } from '../../../sql/moments.js';

/** The time that a text stands for: a whole day, or one millisecond, which is what an entity holds. */
export interface Period {
  /** The day as it was written, as `2024-03-01`. */
  readonly day: string;
  readonly from: Date;
  /** The first moment after it, unless that lies beyond the year 9999. */
  readonly until: Date | undefined;
  readonly isWholeDay: boolean;
}

const TIME_OF_DAY = /^([01]?\d|2[0-3]):([0-5]\d)(?::([0-5]\d)(?:[.,](\d{1,9}))?)?$/;

const DAY = 86_400_000;

/** In UTC or in local time, which is what some drivers write. */
function isTooLate(date: Date): boolean {
  return Math.max(date.getUTCFullYear(), date.getFullYear()) > 9999;
}

export function periodOf(text: string): Period | undefined {
  const moment = readMoment(text);
  if (!moment || isTooLate(moment.date)) return undefined;
  const { day, date: from, isWholeDay } = moment;
  const until = new Date(from.getTime() + (isWholeDay ? DAY : 1));
  return { day, from, until: isTooLate(until) ? undefined : until, isWholeDay };
}

export function timeOfDay(text: string): string | undefined {
  const [, hours, minutes = '', seconds = '00', fraction = ''] = TIME_OF_DAY.exec(text) ?? [];
  const digits = fraction.slice(0, 6).replace(/0+$/, '');
  return hours && `${hours.padStart(2, '0')}:${minutes}:${seconds}${digits && `.${digits}`}`;
}

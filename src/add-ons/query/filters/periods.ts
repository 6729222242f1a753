/** The time that a text stands for: a whole day, or one millisecond, which is what an entity holds. */
export interface Period {
  /** The day as it was written, as `2024-03-01`. */
  readonly day: string;
  readonly from: Date;
  /** The first moment after it, unless that lies beyond the year 9999. */
  readonly until: Date | undefined;
  readonly isWholeDay: boolean;
}

const TIME = String.raw`([01]?\d|2[0-3]):([0-5]\d)(?::([0-5]\d)(?:[.,](\d{1,9}))?)?`;
// In a query string, a `+` that was not escaped arrives as a space.
const OFFSET = String.raw` ?(?:z|utc)|( ?[+-]| {1,2})(0\d|1[0-4])(?::?([0-5]\d))?`;
const MOMENT = new RegExp(
  String.raw`^(\d{4})[-/](\d\d?)[-/](\d\d?)(?:[t ]${TIME}(?:${OFFSET})?)?$`,
  'i',
);
const TIME_OF_DAY = new RegExp(`^${TIME}$`);

const DAY = 86_400_000;

/** In UTC or in local time, which is what some drivers write. */
function isTooLate(date: Date): boolean {
  return Math.max(date.getUTCFullYear(), date.getFullYear()) > 9999;
}

/** Only a date with the year first is read. A time without an offset is UTC. */
export function periodOf(text: string): Period | undefined {
  const match = MOMENT.exec(text);
  if (!match) return undefined;
  const [
    ,
    year,
    month,
    date,
    hours,
    minutes,
    seconds,
    fraction = '',
    sign,
    zoneHours,
    zoneMinutes,
  ] = match;
  const number = (digits: string | undefined): number => Number(digits ?? 0);

  const from = new Date(0);
  from.setUTCFullYear(number(year), number(month) - 1, number(date));
  if (from.getUTCMonth() !== number(month) - 1 || number(year) === 0) return undefined;
  const day = from.toISOString().slice(0, 10);

  const offset = (sign?.endsWith('-') ? -1 : 1) * (number(zoneHours) * 60 + number(zoneMinutes));
  const milliseconds = number(fraction.padEnd(3, '0').slice(0, 3));
  from.setUTCHours(number(hours), number(minutes) - offset, number(seconds), milliseconds);
  if (isTooLate(from)) return undefined;

  const isWholeDay = hours === undefined;
  const until = new Date(from.getTime() + (isWholeDay ? DAY : 1));
  return { day, from, until: isTooLate(until) ? undefined : until, isWholeDay };
}

export function timeOfDay(text: string): string | undefined {
  const [, hours, minutes = '', seconds = '00', fraction = ''] = TIME_OF_DAY.exec(text) ?? [];
  const digits = fraction.slice(0, 6).replace(/0+$/, '');
  return hours && `${hours.padStart(2, '0')}:${minutes}:${seconds}${digits && `.${digits}`}`;
}

import { type Dialect, requireDialect } from '../../dialects/dialect.js';
import { typeNameOf } from '../../dialects/values/column-kinds.js';
import {
  dateLiteral,
  dayLiteral,
  flagLiteral,
  holdsDate,
  isCountType,
  type MarkTime,
} from '../../dialects/values/mark-times.js';
import { type Column, dataSourceOf } from '../../typeorm/members.js';

/** What `@DeleteMarker` is told. */
export type MarkerOptions =
  { live: boolean } | { live: number | null; unit: 'seconds' | 'milliseconds' } | { live: Date };

/** How a table tells its live rows from its deleted ones. No SQL of it has a parameter. */
export interface Marker {
  /** The column that decides. */
  readonly column: Column;
  /** False for a `@DeleteDateColumn()` alone, whose SQL TypeORM writes itself. */
  readonly isDeclared: boolean;
  /** Where the moment of a deletion is kept. A flag alone has none. */
  readonly time: MarkTime | undefined;
  /** These take the SQL that names the column. */
  readonly isLive: (sql: string) => string;
  readonly isDeleted: (sql: string) => string;
  /** The SQL of what the column holds in a live row. */
  readonly liveValue: string;
  /** The same in a deleted one, if that is not the moment. */
  readonly deletedValue?: string;
  /** Whether a value, as it goes to the driver, makes a row live. */
  readonly meansLive: (stored: unknown) => boolean;
}

const DAY = 86_400_000;

export function nullWhileLive(time: MarkTime, isDeclared: boolean): Marker {
  return {
    column: time.column,
    isDeclared,
    time,
    isLive: (sql) => `${sql} IS NULL`,
    isDeleted: (sql) => `${sql} IS NOT NULL`,
    liveValue: 'NULL',
    meansLive: (stored) => stored === null,
  };
}

/** NULL is live, as nothing has marked that row. A column that cannot hold it keeps the plain test that an index may have. */
function comparing(
  column: Column,
  [live, deleted]: readonly [string, string],
  meansLive: Marker['meansLive'],
): Omit<Marker, 'time' | 'liveValue'> {
  return {
    column,
    isDeclared: true,
    isLive: (sql) => (column.isNullable ? `(${sql} ${live} OR ${sql} IS NULL)` : `${sql} ${live}`),
    isDeleted: (sql) => `${sql} ${deleted}`,
    meansLive: (stored) => stored === null || meansLive(stored),
  };
}

function oneValue(column: Column, live: number, liveValue: string): Omit<Marker, 'time'> {
  const isIt = (stored: unknown): boolean =>
    Number(stored instanceof Uint8Array ? stored[0] : stored) === live;
  return { ...comparing(column, [`= ${liveValue}`, `<> ${liveValue}`], isIt), liveValue };
}

/**
 * Defaults, drivers and sessions each store such a date in their own time zone, or at the end of its day. An
 * exact test would take those rows for deleted, and a purge would remove them. So all dates about it and beyond it are live.
 */
function farDate(dialect: Dialect, column: Column, live: Date): Marker {
  const isAhead = live.getTime() > Date.UTC(2020, 0);
  const edge = new Date(live.getTime() + (isAhead ? -2 : 3) * DAY);
  const [before, from] = ['<', '>='].map(
    (operator) => `${operator} ${dayLiteral(dialect, column, edge)}`,
  ) as [string, string];
  const isBeyond = (stored: unknown): boolean =>
    new Date(stored as string).getTime() >= edge.getTime() === isAhead;
  return {
    ...comparing(column, isAhead ? [from, before] : [before, from], isBeyond),
    time: { column },
    liveValue: dateLiteral(dialect, column, live),
  };
}

/** `date` is a `@DeleteDateColumn()` beside the marker. `refuse` goes on from "@DeleteMarker". */
export function declaredMarker(
  options: MarkerOptions,
  { column, date }: { column: Column; date: Column | undefined },
  refuse: (problem: string) => Error,
): Marker {
  const { entityMetadata: entity } = column;
  const dialect = requireDialect(dataSourceOf(entity), `@DeleteMarker on ${entity.name}`);
  const type = `${typeNameOf(column)}${column.isArray ? '[]' : ''}`;
  const need = (fits: boolean, what: string): void => {
    // A view's column declares no type.
    if (!fits && entity.tableType !== 'view') throw refuse(`needs ${what}, and not ${type}.`);
  };
  const { live } = options;

  if (typeof live === 'boolean') {
    need(/^(bool(ean)?|bit|\w*int(eger|\d)?)$/.test(type), 'a boolean or an integer column');
    const [liveValue, deletedValue] = [live, !live].map((value) =>
      flagLiteral(dialect, column, value),
    ) as [string, string];
    const time = date && { column: date };
    return { ...oneValue(column, Number(live), liveValue), deletedValue, time };
  }
  if (date) throw refuse(`holds a moment, and so does "${date.propertyPath}". Keep one of them.`);
  if (live instanceof Date) {
    need(/^(date|timestamp)[a-z ]*$/.test(type), 'a date column');
    need(
      holdsDate(dialect, column, live),
      `a type that holds ${live.toISOString()}, such as datetime`,
    );
    return farDate(dialect, column, live);
  }

  const perSecond = 'unit' in options && options.unit === 'milliseconds' ? 1000 : 1;
  const isWide = dialect === 'sqlite' || !/^int(eger|4)?$/.test(type);
  if (perSecond === 1) need(isCountType(type), 'an integer or a bigint column');
  else need(isCountType(type) && isWide, 'a bigint column');
  const time = { column, perSecond } as const;
  if (live !== null) return { ...oneValue(column, live, String(live)), time };
  if (!column.isNullable) throw refuse('has null as "live", and the column is not nullable.');
  return nullWhileLive(time, true);
}

import { EntitySchema } from 'typeorm';
import { DeleteMarker } from 'typeorm-scopekit';
import { database } from '../database.js';

const zoned = { postgres: 'timestamptz', mysql: 'timestamp', sqlite: 'datetime' }[database];
const date = { type: Date, precision: 0, deleteDate: true, nullable: true };
const OLD = '2003-04-05 06:07:08';

/**
 * Each kind of marker, in a column `mark`. `live` and `old` are the raw values of a live row and of one that
 * an app deleted in 2003.
 */
export const KINDS = {
  date: { columns: { mark: date }, live: { mark: null }, old: { mark: OLD } },
  flag: {
    marker: { live: false },
    columns: { mark: { type: Boolean }, at: date },
    live: { mark: false },
    old: { mark: true, at: OLD },
  },
  active: {
    marker: { live: true },
    columns: { mark: { type: 'smallint', default: 0 }, at: { ...date, type: zoned } },
    live: { mark: 1 },
    old: { mark: 0, at: OLD },
  },
  seconds: {
    marker: { live: 0, unit: 'seconds' },
    columns: { mark: { type: 'int' } },
    live: { mark: 0 },
    old: { mark: 1_049_522_828 },
  },
  millis: {
    marker: { live: 0, unit: 'milliseconds' },
    columns: { mark: { type: 'bigint', nullable: true } },
    live: { mark: 0 },
    old: { mark: 1_049_522_828_000 },
  },
  far: {
    marker: { live: new Date('9999-12-31') },
    columns: { mark: { type: Date, precision: 6 } },
    live: { mark: '9999-12-31 00:00:00.000' },
    old: { mark: OLD },
  },
  past: {
    marker: { live: new Date('1970-01-02') },
    columns: { mark: { type: zoned, precision: 0, nullable: true } },
    live: { mark: '1970-01-02 00:00:00.000' },
    old: { mark: OLD },
  },
};

export function markedEntity(name, kind, { columns, ...options } = {}) {
  const { marker, columns: marks } = KINDS[kind];
  const schema = new EntitySchema({
    name,
    columns: { id: { type: 'int', primary: true }, ...marks, ...columns },
    ...options,
  });
  if (marker) DeleteMarker(marker)(schema, 'mark');
  return schema;
}

/** By what the table holds, without the package's own test of it. */
export async function deletedIds(source, table, kind) {
  const { mark } = KINDS[kind].live;
  const isDeleted = {
    far: `mark < '9000-01-01'`,
    past: `mark > '1971-01-01'`,
    date: 'mark IS NOT NULL',
  };
  const where = isDeleted[kind] ?? `mark <> ${mark}`;
  return (await source.query(`SELECT id FROM ${table} WHERE ${where} ORDER BY id`)).map(
    ({ id }) => id,
  );
}

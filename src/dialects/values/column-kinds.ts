import { type Column, dataSourceOf } from '../../typeorm/members.js';
import { dialectOf } from '../dialect.js';

export type KeyKind = 'integer' | 'uuid' | 'text' | 'other';

export const UUID = /^[\da-f]{8}(-[\da-f]{4}){3}-[\da-f]{12}$/i;

/** The database's name for the type of a column, without its length. */
export function typeNameOf(column: Column): string {
  const { driver } = dataSourceOf(column.entityMetadata);
  return driver.normalizeType(column).toLowerCase();
}

export function keyKindOf(column: Column): KeyKind {
  if (column.type === 'uuid') return 'uuid';
  const type = typeNameOf(column);
  if (/^(tiny|small|medium|big|unsigned big )?int(eger|\d+)?$|^(numeric|decimal)$/.test(type)) {
    return 'integer';
  }
  return /char|text|enum|string/.test(type) ? 'text' : 'other';
}

const POSTGRES_INTEGER_BITS: Partial<Record<string, bigint>> = {
  smallint: 15n,
  integer: 31n,
  bigint: 63n,
};

/** PostgreSQL fails on a value beyond the type of the column, where the others match no row. */
export function isComparableInteger(column: Column, value: bigint): boolean {
  const isPostgres = dialectOf(dataSourceOf(column.entityMetadata)) === 'postgres';
  const bits = isPostgres ? POSTGRES_INTEGER_BITS[typeNameOf(column)] : undefined;
  return bits === undefined || (value >= -(1n << bits) && value < 1n << bits);
}

export function ignoresCaseOfUuid(column: Column): boolean {
  return column.type === 'uuid' && dialectOf(dataSourceOf(column.entityMetadata)) !== 'sqlite';
}

/** In a select list PostgreSQL may take a bare parameter for text. */
export function typedParameter(column: Column, name: string): string {
  const needsCast =
    dialectOf(dataSourceOf(column.entityMetadata)) === 'postgres' &&
    ['integer', 'uuid'].includes(keyKindOf(column));
  return needsCast ? `CAST(:${name} AS ${typeNameOf(column)})` : `:${name}`;
}

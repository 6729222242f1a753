import { isComparableInteger, keyKindOf, UUID } from '../dialects/values/column-kinds.js';
import type { Column } from '../typeorm/members.js';
import { isScalar } from '../values.js';

const INTEGER = /^[+-]?\d{1,40}$/;

/**
 * The one form of a tenant's key, or nothing if the column cannot hold it. This is not left to the
 * database: to MySQL "7abc" equals 7, and 0 equals nearly every text.
 */
export function canonicalKey(column: Column, value: unknown): unknown {
  if (!isScalar(value) || typeof value === 'boolean') return undefined;
  if (typeof value === 'number' && !Number.isSafeInteger(value)) return undefined;
  const kind = keyKindOf(column);
  if (kind === 'other') return value;
  if (typeof value === 'object') return undefined;

  const text = String(value);
  if (kind === 'text') {
    const fits = column.enum?.map(String).includes(text) ?? !text.includes('\0');
    return fits ? text : undefined;
  }
  const trimmed = text.trim().toLowerCase();
  if (kind === 'uuid') return UUID.test(trimmed) ? trimmed : undefined;

  if (!INTEGER.test(trimmed) || !isComparableInteger(column, BigInt(trimmed))) return undefined;
  return Number.isSafeInteger(Number(trimmed)) ? Number(BigInt(trimmed)) : String(BigInt(trimmed));
}

import type { ObjectLiteral } from 'typeorm';

export function isRecord(value: unknown): value is ObjectLiteral {
  return typeof value === 'object' && value !== null && !Array.isArray(value);
}

export function isPlainObject(value: unknown): value is ObjectLiteral {
  if (!isRecord(value)) return false;
  // Compared by depth, since a test runner's sandbox has an `Object.prototype` of its own.
  const prototype: unknown = Object.getPrototypeOf(value);
  return prototype === null || Object.getPrototypeOf(prototype) === null;
}

export function isScalar(
  value: unknown,
): value is string | number | bigint | boolean | Date | Uint8Array {
  if (typeof value === 'object') return value instanceof Date || value instanceof Uint8Array;
  return ['string', 'number', 'bigint', 'boolean'].includes(typeof value);
}

export const isBlank = (value: unknown): boolean =>
  value === undefined || value === null || (typeof value === 'string' && !value.trim());

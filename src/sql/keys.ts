import type { ObjectLiteral } from 'typeorm';
import { ignoresCaseOfUuid, keyKindOf } from '../dialects/values/column-kinds.js';
import { type Column, dataSourceOf } from '../typeorm/members.js';

/** The values of some columns of one row, as they go to the driver. */
export type Key = readonly unknown[];

/** Well under the limits of SQLite (32,766) and PostgreSQL (65,535). */
export const PARAMETERS_PER_QUERY = 20_000;

export function storedValue(column: Column, value: unknown): unknown {
  if (value === undefined || value === null || typeof value === 'function') return value;
  return dataSourceOf(column.entityMetadata).driver.preparePersistentValue(value, column);
}

export function keyOf(columns: readonly Column[], entity: ObjectLiteral): Key {
  return columns.map((column) => storedValue(column, column.getEntityValue(entity)));
}

const PADDED_INTEGER = /^(?=[ +0]|-0|.* $) *[+-]?\d{1,40} *$/;

/** Equal for keys that name the same row, such as 7, "7" and "07". */
export function keyText(columns: readonly Column[], key: Key): string {
  const parts = key.map((value, index) => {
    if (value instanceof Uint8Array) return Buffer.from(value).toString('hex');
    const text = value instanceof Date ? value.toISOString() : String(value);
    const column = columns[index];
    if (!column) return text;
    if (PADDED_INTEGER.test(text) && keyKindOf(column) === 'integer') return String(BigInt(text));
    return ignoresCaseOfUuid(column) ? text.toLowerCase() : text;
  });
  return parts.length === 1 ? (parts[0] ?? '') : JSON.stringify(parts);
}

/** The {@link keyText} of what an entity holds in these columns. */
export function keyTextOf(columns: readonly Column[], entity: ObjectLiteral): string {
  return keyText(columns, keyOf(columns, entity));
}

export function distinctKeys(columns: readonly Column[], keys: readonly Key[]): Key[] {
  return [...new Map(keys.map((key) => [keyText(columns, key), key])).values()];
}

/** The same for two values only if the driver is sure to send them alike. */
function identityOf(value: unknown): unknown {
  if (value instanceof Date) return `date ${value.getTime()}`;
  if (value instanceof Uint8Array) return `bytes ${Buffer.from(value).toString('hex')}`;
  return typeof value === 'string' ? `text ${value}` : value;
}

/** The keys by their value in the column that has the fewest, which is usually the tenant's. */
export function groupsOf(keys: readonly Key[]): { place: number; groups: Key[][] } {
  const choices = (keys[0] ?? []).map((_, place) => {
    const groups = new Map<unknown, Key[]>();
    for (const key of keys) {
      const identity = identityOf(key[place]);
      const group = groups.get(identity);
      if (group) group.push(key);
      else groups.set(identity, [key]);
    }
    return { place, groups: [...groups.values()] };
  });
  return choices.reduce((best, one) => (one.groups.length < best.groups.length ? one : best));
}

/** A database tests each row against every branch of an OR, and PostgreSQL takes seconds to compile thousands. */
const BRANCHES_PER_QUERY = 200;

function branchesOf(keys: readonly Key[]): number {
  if ((keys[0]?.length ?? 0) <= 1) return 1;
  const { place, groups } = groupsOf(keys);
  return groups.reduce(
    (sum, group) => sum + branchesOf(group.map((key) => key.toSpliced(place, 1))),
    0,
  );
}

/** Splits keys into lists of at most `size`, each of which one statement can name. */
export function* batchesOf(keys: readonly Key[], size: number): Generator<readonly Key[]> {
  for (let start = 0; start < keys.length; start += size) {
    const batch = keys.slice(start, start + size);
    if (batch.length <= BRANCHES_PER_QUERY || branchesOf(batch) <= BRANCHES_PER_QUERY) yield batch;
    else yield* batchesOf(batch, BRANCHES_PER_QUERY);
  }
}

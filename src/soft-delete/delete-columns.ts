import type { EntityMetadata, ValueTransformer } from 'typeorm';
import { typeNameOf } from '../dialects/values/column-kinds.js';
import { fitsType, type MarkTime } from '../dialects/values/mark-times.js';
import { markedColumns, markerOf } from '../scopes/declare/index.js';
import type { Column } from '../typeorm/members.js';
import { familyOf } from '../typeorm/metadata/inheritance.js';

export const FLAG_REMEDY =
  'Add a @DeleteDateColumn() beside the flag, which is then written with it';

const PROBE = Date.UTC(2001, 1, 3, 4, 5, 6);

/** A `Date`, the object of a date library, ISO text, or seconds or milliseconds since 1970. */
function isProbe(value: unknown): boolean {
  const text = String(value);
  if (/^\d{4}-.*(Z|[+-]\d\d:\d\d)$/.test(text)) return Date.parse(text) === PROBE;
  return [PROBE, PROBE / 1000].includes(Number(value));
}

/** Whether transformers only change the form of a moment, and store nothing for a live row. */
function keepMoments(transformers: readonly ValueTransformer[]): boolean {
  const store = (value: unknown): unknown =>
    transformers.reduce((result, transformer): unknown => transformer.to(result), value);
  const load = (value: unknown): unknown =>
    transformers.reduceRight((result, transformer): unknown => transformer.from(result), value);
  try {
    const loaded = load(new Date(PROBE));
    const stored = store(loaded);
    const isKept = isProbe(loaded) && isProbe(stored) && typeof stored !== 'number';
    return isKept && (store(load(null)) ?? null) === null;
  } catch {
    return false;
  }
}

function hasDefault(column: Column): boolean {
  const given: unknown = typeof column.default === 'function' ? column.default() : column.default;
  return given !== undefined && given !== null && given !== 'NULL' && given !== 'null';
}

/** Cascades and purges read one column for all the rows of a table. */
export function hasOneDeleteColumn(table: EntityMetadata): boolean {
  const markers = familyOf(table).flatMap((entity) => markerOf(entity) ?? []);
  const names = markers.map((marker) => markedColumns(marker).map((one) => one.databaseName));
  return new Set(names.map(String)).size <= 1;
}

/** Why the value of a delete column, as it is declared, may not be the moment of a deletion. */
export function doubtAbout(table: EntityMetadata, time: MarkTime): string | undefined {
  const { column } = time;
  const type = `${typeNameOf(column)}${column.isArray ? '[]' : ''}`;
  if (!fitsType(time, type)) return `has the type ${type}`;
  if (!hasOneDeleteColumn(table)) return 'is not that of every class in its table';
  if (column.asExpression !== undefined) return 'is generated';
  // A declared marker says what the stored values mean, the live one among them.
  const marker = markerOf(table);
  if (marker?.isDeclared && marker.column === column) return undefined;
  if (hasDefault(column)) return 'has a default, which rows get without being deleted';
  if (column.transformer && !keepMoments([column.transformer].flat()))
    return 'has a transformer that does not keep a moment as it is';
  return undefined;
}

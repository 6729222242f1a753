import { valueKindOf } from '../../../dialects/values/value-kinds.js';
import type { Column } from '../../../typeorm/members.js';
import { periodOf } from './periods.js';
import { booleanOf, numberOf, storedValueOf, type Value } from './values.js';

/** A date is the same date whichever class the entity holds it in. */
export function isTransformed(column: Column): boolean {
  return Boolean(column.transformer) && !['date', 'moment'].includes(valueKindOf(column));
}

const spelled = (value: unknown): string =>
  value instanceof Date ? String(value.getTime()) : String(value).toLowerCase();

function stored(column: Column, value: unknown): string | undefined {
  const transformers = [column.transformer ?? []].flat();
  try {
    const result = transformers.reduce((inner: unknown, each): unknown => each.to(inner), value);
    const back = transformers.reduceRight(
      (inner: unknown, each): unknown => each.from(inner),
      result,
    );
    // A hash does not come back, but then it is loaded as the text that it is stored as.
    const isOneWay = typeof value === 'string' && typeof back === 'string' && back === result;
    const comesBack =
      back instanceof Date === value instanceof Date && spelled(back) === spelled(value);
    if (!comesBack && !isOneWay) return undefined;
    if (!['string', 'number', 'boolean', 'bigint'].includes(typeof result)) return undefined;
    const checked = storedValueOf(column, String(result));
    return typeof checked === 'string' ? checked : undefined;
  } catch {
    // The transformer was written for another type.
    return undefined;
  }
}

/**
 * A request speaks of the value in the entity, whose type nothing declares. The text is tried as each
 * type that it could be, and taken as the first that the transformer turns back into itself.
 */
export function transformedValueOf(column: Column, text: string): Value | undefined {
  for (const value of [text, numberOf(text), booleanOf(text)]) {
    const result = value === undefined ? undefined : stored(column, value);
    if (result !== undefined) return result;
  }
  const period = periodOf(text);
  const from = period && stored(column, period.from);
  if (from === undefined || !period?.isWholeDay) return from;
  return { from, until: period.until && stored(column, period.until) };
}

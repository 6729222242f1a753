import { likeIgnoresCase } from '../../dialects/values/text-matches.js';
import { dataSourceOf } from '../../typeorm/members.js';
import { type Filter, filtersOf } from './filters/filters.js';
import type { Parameter } from './input.js';
import type { Field } from './paths.js';

const SIGNS = [
  ['~', 'like', 'startswith'],
  ['<=', 'lessThanEqual', 'lte'],
  ['<', 'lessThan', 'lt'],
  ['>=', 'moreThanEqual', 'gte'],
  ['>', 'moreThan', 'gt'],
] as const;

export interface SignedValue {
  value: unknown;
  operator?: Partial<Record<(typeof SIGNS)[number][1] | 'negation' | 'in', true>>;
}

/** Reads typeorm-extension's values: `!x`, `~x`, `<x`, `<=x`, `>x`, `>=x`, `x,y` and `null`. */
export function signedFilters(
  parameter: Parameter,
  field: Field,
): { filters: Filter[]; read: SignedValue } {
  const { isList } = parameter;
  // Here `null` has a meaning, though not in a list.
  const notes = parameter.notes.filter((note) => isList || note !== 'null');
  const [first = parameter.notes.includes('null') ? 'null' : ''] = parameter.values;
  const negated = !isList && first.startsWith('!');
  const signed = first.slice(Number(negated));
  const [sign = '', label, named] =
    (isList ? undefined : SIGNS.find(([text]) => signed.startsWith(text))) ?? [];
  const text = signed.slice(sign.length).trim();
  const isNull = !isList && !label && text.toLowerCase() === 'null';
  const isIn = isList || (!label && text.includes(','));

  const ignoresCase =
    label === 'like' && likeIgnoresCase(dataSourceOf(field.column.entityMetadata));
  const operator = isNull ? 'isnull' : isIn ? 'in' : ignoresCase ? 'istartswith' : (named ?? 'eq');
  const values = isList ? parameter.values : [isNull ? 'true' : text];
  const filters = filtersOf({ ...parameter, values, notes }, field, operator).map((filter) => ({
    ...filter,
    negated,
  }));

  const labels = [negated && 'negation', label, isIn && 'in'].filter(
    (name) => typeof name === 'string',
  );
  const items = (): string[] => (isList ? values : text.split(',').map((item) => item.trim()));
  const read: SignedValue = { value: isNull ? null : isIn ? items() : text };
  if (labels.length > 0) read.operator = Object.fromEntries(labels.map((name) => [name, true]));
  return { filters, read };
}

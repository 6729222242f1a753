import { type ValueKind, valueKindOf } from '../../../dialects/values/value-kinds.js';
import type { Column } from '../../../typeorm/members.js';
import { invalidQuery } from '../errors.js';
import { assertShortList, LIMITS, type Note, type Parameter } from '../input.js';
import { type Operator, takesList } from './operators.js';

/** `1,500` is two numbers, but nobody writes a second one as `000` or `050`. */
const THOUSANDS = /(?:^|,)\s*[+-]?[1-9]\d{0,2},0\d\d(?!\d)/;

/** Why a value with this note cannot be read in one way only, if it cannot. */
function doubtAbout(note: Note, kind: ValueKind, operator: Operator): string | false {
  switch (note) {
    case 'bare':
      return operator !== 'isnull' && 'has no value. Add "=" and one, or leave it out.';
    case 'null':
      return (
        operator !== 'between' &&
        'has null, which may mean NULL or no filter. Use the operator isnull with true or false, or leave it out.'
      );
    case 'empty object':
      return 'has an empty object. Send a value, or leave it out.';
    case 'perhaps rounded':
      return kind !== 'float' && 'has a number past 2^53, which JSON rounds. Send it as text.';
    case 'in one of many objects':
      return 'is in a list of objects, which may mean all of them or any. Send one object, and use the operator in for several values, or the group or.';
  }
}

export function assertShortText({ name }: Parameter, text: string): void {
  if (text.length > LIMITS.text)
    throw invalidQuery(name, `is longer than ${LIMITS.text} characters.`);
}

function atCommas({ name }: Parameter, kind: ValueKind, value: string): string[] {
  if (['integer', 'decimal', 'float'].includes(kind) && THOUSANDS.test(value)) {
    throw invalidQuery(
      name,
      'has a comma that may mark thousands. Write numbers without separators and leading zeros.',
    );
  }
  return value.split(',').map((item) => item.trim());
}

/** The texts that a filter was given, of which some may be empty. */
export function itemsOf(parameter: Parameter, column: Column, operator: Operator): string[] {
  const kind = valueKindOf(column);
  for (const note of parameter.notes) {
    const doubt = doubtAbout(note, kind, operator);
    if (doubt) throw invalidQuery(parameter.name, doubt);
  }
  // Sent item by item, text may hold commas of its own.
  const keepsCommas = parameter.isList && ['text', 'enum'].includes(kind);
  const items =
    takesList(operator) && !keepsCommas
      ? parameter.values.flatMap((value) => atCommas(parameter, kind, value))
      : parameter.values;
  assertShortList(parameter, items);
  for (const item of items) assertShortText(parameter, item);
  return operator === 'isnull' && parameter.notes.includes('bare') ? [...items, 'true'] : items;
}

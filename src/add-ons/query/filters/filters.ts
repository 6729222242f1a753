import { valueKindOf } from '../../../dialects/values/value-kinds.js';
import { show } from '../../../errors.js';
import { alternatives, invalidQuery, operatorHint } from '../errors.js';
import type { Parameter } from '../input.js';
import type { Field } from '../paths.js';
import { itemsOf } from './items.js';
import { isTextOperator, type Operator, operatorNamed, operatorsFor } from './operators.js';
import { isTransformed, transformedValueOf } from './transformed-values.js';
import { booleanOf, expectedBy, mayBeThousands, storedValueOf, type Value } from './values.js';

/** One test of a column. It passes if it holds for any of the values. */
export interface Filter {
  readonly field: Field;
  readonly operator: Exclude<Operator, 'ne' | 'ine' | 'in' | 'notin' | 'between'>;
  readonly values: readonly Value[];
  readonly negated: boolean;
}

/** Reads `[age][gte]`, `age__gte`, `[profile.id]` and `[profile][id]`. A listed name beats an operator. */
export function filtersIn(
  parameter: Parameter,
  path: readonly string[],
  allowed: ReadonlyMap<string, Field>,
): Filter[] {
  const whole = allowed.get(path.join('.'));
  if (whole) return filtersOf(parameter, whole, 'eq');

  const last = path.at(-1) ?? '';
  const split = last.lastIndexOf('__');
  const [names, spelling] =
    split > 0
      ? [[...path.slice(0, -1), last.slice(0, split)], last.slice(split + 2)]
      : [path.slice(0, -1), last];
  const field = allowed.get(names.join('.'));
  if (!field) {
    const remedy = operatorHint(parameter.name) ?? alternatives(path.join('.'), allowed.keys());
    throw invalidQuery(parameter.name, `is no filter of this endpoint. ${remedy}`);
  }
  return filtersOf(parameter, field, spelling);
}

export function filtersOf(parameter: Parameter, field: Field, spelling: string): Filter[] {
  const operator = operatorNamed(spelling);
  const operators = operatorsFor(valueKindOf(field.column));
  if (!operator || !operators.includes(operator)) {
    throw invalidQuery(
      parameter.name,
      `cannot use the operator ${show(spelling)}. Use ${operators.join(', ')}.`,
    );
  }
  const items = itemsOf(parameter, field, operator);
  if (items.length === 0) return filtersOfEmptyList(parameter, field, operator);
  const texts = items.filter(Boolean);
  if (texts.length === 0) return [];

  const filter = (test: Filter['operator'], given: readonly string[], negated = false): Filter => ({
    field,
    operator: test,
    values: isTextOperator(test) ? given : given.map((text) => valueOf(parameter, field, text)),
    negated,
  });
  switch (operator) {
    case 'eq':
    case 'in':
      return [filter('eq', texts)];
    case 'ne':
    case 'notin':
      return [filter('eq', texts, true)];
    case 'ieq':
    case 'ine':
      return [filter('ieq', texts, operator === 'ine')];
    case 'isnull':
      return texts.map((text) => filter('isnull', [], !flagOf(parameter, text)));
    case 'between': {
      const [least, greatest, ...more] = items;
      if (greatest === undefined || more.length > 0) {
        throw invalidQuery(parameter.name, 'takes two values, the least and the greatest.');
      }
      return [
        ...(least ? [filter('gte', [least])] : []),
        ...(greatest ? [filter('lte', [greatest])] : []),
      ];
    }
    default:
      return texts.map((text) => filter(operator, [text]));
  }
}

function filtersOfEmptyList({ name }: Parameter, field: Field, operator: Operator): Filter[] {
  if (['ne', 'ine', 'notin'].includes(operator)) return [];
  if (['eq', 'ieq', 'in'].includes(operator))
    return [{ field, operator: 'eq', values: [], negated: false }];
  throw invalidQuery(name, 'has no value. Send one, or leave it out.');
}

function flagOf({ name }: Parameter, text: string): boolean {
  const flag = booleanOf(text);
  if (flag === undefined) throw invalidQuery(name, `takes true or false, not ${show(text)}.`);
  return flag;
}

function valueOf({ name }: Parameter, { column }: Field, text: string): Value {
  if (mayBeThousands(column, text)) {
    const [ones = ''] = text.split('.');
    throw invalidQuery(name, `has ${show(text)}, which is ambiguous. Write ${ones} or ${ones}000.`);
  }
  const transformed = isTransformed(column);
  const value = transformed ? transformedValueOf(column, text) : storedValueOf(column, text);
  if (value !== undefined) return value;
  const problem = transformed
    ? `cannot be ${show(text)}.`
    : `takes ${expectedBy(column)}, not ${show(text)}.`;
  const remedy = /^null$/i.test(text)
    ? ' Use the operator isnull.'
    : text.includes(',')
      ? ' For several values, use the operator in.'
      : '';
  throw invalidQuery(name, problem + remedy);
}

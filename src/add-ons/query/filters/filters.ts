import { show } from '../../../errors.js';
import type { Column } from '../../../typeorm/members.js';
import { alternatives, cursorHint, invalidQuery, operatorHint } from '../errors.js';
import type { Parameter } from '../input.js';
import { type Field, operatorsOf } from '../paths.js';
import { itemsOf } from './items.js';
import { isTextOperator, type Operator, operatorNamed } from './operators.js';
import { isTransformed, transformedValueOf } from './transformed-values.js';
import { booleanOf, expectedBy, mayBeThousands, storedValueOf, type Value } from './values.js';

/** One test of a column. It passes if it holds for any of the values. */
export interface Filter {
  readonly field: Field;
  readonly operator: Exclude<
    Operator,
    'ne' | 'ine' | 'in' | 'notin' | 'between' | 'hasany' | 'all'
  >;
  readonly values: readonly Value[];
  readonly negated: boolean;
}

/** `not` passes the rows for which its members do not all hold. */
export interface Group {
  readonly word: 'and' | 'or' | 'not';
  readonly members: readonly Condition[];
}

export type Condition = Filter | Group;

/** Reads `[age][gte]`, `age__gte`, `[profile.id]` and `[profile][id]`. A listed name beats an operator. */
export function filtersIn(
  parameter: Parameter,
  path: readonly string[],
  allowed: ReadonlyMap<string, Field>,
): Condition[] {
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
    const remedy =
      operatorHint(parameter.name) ??
      cursorHint(parameter.name) ??
      alternatives(path.join('.'), allowed.keys());
    throw invalidQuery(parameter.name, `is no filter of this endpoint. ${remedy}`);
  }
  const filters = filtersOf(parameter, field, spelling);
  if (operatorNamed(spelling) !== 'all') return filters;
  // In a group of its own, each value may be that of another related row.
  return filters.map((filter) => ({ word: 'and', members: [filter] }));
}

export function filtersOf(parameter: Parameter, field: Field, spelling: string): Filter[] {
  const operator = operatorNamed(spelling);
  const operators = field.operators ?? operatorsOf(field);
  if (!operator || !operators.includes(operator)) {
    throw invalidQuery(
      parameter.name,
      `cannot use the operator ${show(spelling)}. Use ${operators.join(', ')}.`,
    );
  }
  const isOfItems = operator === 'has' || operator === 'hasany';
  const column = (isOfItems ? field.item : undefined) ?? field.column;
  const items = itemsOf(parameter, column, operator);
  if (items.length === 0) return filtersOfEmptyList(parameter, field, operator);
  const texts = items.filter(Boolean);
  if (texts.length === 0) return [];

  const filter = (test: Filter['operator'], given: readonly string[], negated = false): Filter => ({
    field,
    operator: test,
    values: isTextOperator(test)
      ? given
      : given.map((text) => valueOf(parameter, column, text, isOfItems)),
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
    case 'hasany':
      return [filter('has', texts)];
    case 'all':
      return [...new Set(texts)].map((text) => filter('eq', [text]));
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
  // It is still a filter, so that a branch of `or` which holds it passes every row.
  const negated = ['ne', 'ine', 'notin', 'has', 'all'].includes(operator);
  if (negated || ['eq', 'ieq', 'in', 'hasany'].includes(operator))
    return [{ field, operator: 'eq', values: [], negated }];
  throw invalidQuery(name, 'has no value. Send one, or leave it out.');
}

function flagOf({ name }: Parameter, text: string): boolean {
  const flag = booleanOf(text);
  if (flag === undefined) throw invalidQuery(name, `takes true or false, not ${show(text)}.`);
  return flag;
}

function valueOf({ name }: Parameter, column: Column, text: string, isItem: boolean): Value {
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
    : text.includes(',') && !isItem
      ? ' For several values, use the operator in.'
      : '';
  throw invalidQuery(name, problem + remedy);
}

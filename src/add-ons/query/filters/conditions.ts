import { hasItem, someItem } from '../../../dialects/values/array-items.js';
import { jsonSql } from '../../../dialects/values/json-keys.js';
import { type Bind, comparison, isAmong } from '../../../dialects/values/operands.js';
import { textTests } from '../../../dialects/values/text-matches.js';
import { HOLDS, isUntyped, withType } from '../../../dialects/values/view-types.js';
import { allOf, anyOf } from '../../../sql/conditions.js';
import type { Column } from '../../../typeorm/members.js';
import type { Filter } from './filters.js';
import { isTextOperator, SIGNS, TEXT_OPERATORS } from './operators.js';
import { booleanOf, type Span, storedValueOf, type Value } from './values.js';

function spanTest(
  column: Column,
  sql: string,
  operator: Filter['operator'],
  span: Span,
  bind: Bind,
): string {
  const { from, until } = span;
  const notBefore = (): string => comparison(column, sql, '>=', from, bind);
  const notAfter = (): string =>
    until === undefined ? `${sql} IS NOT NULL` : comparison(column, sql, '<', until, bind);
  if (operator === 'gte') return notBefore();
  if (operator === 'lte') return notAfter();
  if (operator === 'lt') return comparison(column, sql, '<', from, bind);
  if (operator === 'gt')
    return until === undefined ? '1 = 0' : comparison(column, sql, '>=', until, bind);
  return `${notBefore()} AND ${notAfter()}`;
}

type Comparison = 'eq' | keyof typeof SIGNS;

function valuesTest(
  column: Column,
  sql: string,
  operator: Comparison,
  values: readonly Value[],
  bind: Bind,
): string {
  const texts = values.filter((value) => typeof value === 'string');
  const spans = values.filter((value) => typeof value !== 'string');
  const tests = spans.map((span) => spanTest(column, sql, operator, span, bind));
  if (operator !== 'eq') {
    tests.push(...texts.map((text) => comparison(column, sql, SIGNS[operator], text, bind)));
  } else if (texts.length > 0) {
    tests.push(isAmong(column, sql, texts, bind));
  }
  return anyOf(tests) || '1 = 0';
}

/** A whole number stays exact, and a boolean is stored as one. */
function asNumber(column: Column, value: Value): Value | undefined {
  // The ends of a span are what a transformer made of a day.
  if (typeof value !== 'string')
    return [value.from, value.until ?? '0'].every((end) => asNumber(column, String(end)))
      ? value
      : undefined;
  const flag = booleanOf(value);
  if (flag !== undefined) return flag ? '1' : '0';
  return (
    storedValueOf(withType(column, { type: 'bigint' }), value) ??
    storedValueOf(withType(column, { type: 'double' }), value)
  );
}

/** Where a column has no type, each row is compared with the values as the type that it holds. */
function untypedTest(
  column: Column,
  sql: string,
  operator: Comparison,
  values: readonly Value[],
  bind: Bind,
): string {
  const numbers = values.flatMap((value) => asNumber(column, value) ?? []);
  const asNumbers = valuesTest(withType(column, { type: 'double' }), sql, operator, numbers, bind);
  const asDates = (['date', 'datetime'] as const).flatMap((type) => {
    const typed = withType(column, { type });
    const dates = values.flatMap((value) =>
      typeof value === 'string' ? (storedValueOf(typed, value) ?? []) : [],
    );
    return dates.length > 0
      ? `WHEN ${HOLDS[type](sql)} THEN ${valuesTest(typed, sql, operator, dates, bind)}`
      : [];
  });
  const asText = valuesTest(column, sql, operator, values, bind);
  return `CASE WHEN ${HOLDS.number(sql)} THEN ${asNumbers} ${asDates.join(' ')} ELSE ${asText} END`;
}

function itemsTest(sql: string, { field, values }: Filter, bind: Bind): string {
  const { column, json, item = column } = field;
  if (json)
    return jsonSql(json, sql).has(
      values.filter((value) => typeof value === 'string'),
      bind,
    );
  const tests = values.map((value) =>
    typeof value === 'string'
      ? hasItem({ column, item }, sql, value, bind)
      : someItem(sql, (one) => valuesTest(item, one, 'eq', [value], bind)),
  );
  return anyOf(tests);
}

/** `sql` gives the value of the filter's column. */
export function conditionOf(sql: string, filter: Filter, bind: Bind): string {
  const { field, operator, values, negated } = filter;
  const { column, json } = field;
  const signed = (test: string): string => (negated ? `NOT (${test})` : test);
  const key = json?.keys.length ? jsonSql(json, sql) : undefined;
  if (operator === 'isnull') return signed(key?.isNull ?? `${sql} IS NULL`);
  if (values.length === 0) return signed('1 = 0');
  if (operator === 'has') return itemsTest(sql, filter, bind);

  const stored = key?.value ?? sql;
  const texts = values.filter((value) => typeof value === 'string');
  const test = isTextOperator(operator)
    ? anyOf(textTests(column, stored, texts, TEXT_OPERATORS[operator], bind))
    : (isUntyped(column) ? untypedTest : valuesTest)(column, stored, operator, values, bind);
  return key ? allOf([key.holds, signed(test)]) : signed(test);
}

import { type Bind, comparison, isAmong } from '../../../dialects/values/operands.js';
import { textTests } from '../../../dialects/values/text-matches.js';
import {
  assertComparable,
  HOLDS,
  isUntyped,
  withType,
} from '../../../dialects/values/view-types.js';
import { steps, takeStep } from '../../../scopes/choose/index.js';
import { binderOn } from '../../../sql/binders.js';
import { allOf, anyOf } from '../../../sql/conditions.js';
import { type Column, type Select, sqlOfColumn } from '../../../typeorm/members.js';
import { type Field, pathOf, stepsOf } from '../paths.js';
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

function conditionOf(sql: string, filter: Filter, bind: Bind): string {
  const {
    field: { column },
    operator,
    values,
  } = filter;
  if (operator === 'isnull') return `${sql} IS NULL`;
  if (values.length === 0) return '1 = 0';
  if (!isTextOperator(operator))
    return (isUntyped(column) ? untypedTest : valuesTest)(column, sql, operator, values, bind);
  const texts = values.filter((value) => typeof value === 'string');
  return anyOf(textTests(column, sql, texts, TEXT_OPERATORS[operator], bind));
}

/**
 * Adds filters as a scope. So they sit in their own brackets whatever the builder says before or
 * after, and their joins go into an EXISTS, where they obey the related entities' scopes and trim nothing.
 */
function narrow(
  builder: Select,
  filters: readonly Filter[],
  combine: (all: string[]) => string,
): void {
  const { withDeleted } = builder.expressionMap;
  const scope = (qb: Select, root: string): void => {
    // As for the builder's own joins from now on.
    if (withDeleted) qb.withDeleted();
    const aliases = new Map<string, string>();
    const aliasOf = ({ relations }: Field): string =>
      stepsOf(relations).reduce((parent, steps) => {
        const known = aliases.get(pathOf(steps));
        if (known) return known;
        const alias = `query_filter_${aliases.size}`;
        aliases.set(pathOf(steps), alias);
        qb.leftJoin(`${parent}.${pathOf(steps.slice(-1))}`, alias);
        return alias;
      }, root);

    const bind = binderOn(qb, 'value');
    const conditions = filters.map((filter) => {
      const condition = conditionOf(
        sqlOfColumn(qb, aliasOf(filter.field), filter.field.column),
        filter,
        bind,
      );
      return filter.negated ? `NOT (${condition})` : condition;
    });
    qb.andWhere(combine(conditions));
  };
  takeStep(builder, steps.narrowedBy('the filter of a request', scope));
}

/** Filters that go through the same relation speak of the same related row. */
export function addFilters(builder: Select, filters: readonly Filter[]): void {
  for (const { field, operator } of filters)
    if (operator !== 'isnull') assertComparable(field.column);
  for (const first of new Set(filters.map(({ field }) => field.relations[0]))) {
    narrow(
      builder,
      filters.filter(({ field }) => field.relations[0] === first),
      allOf,
    );
  }
}

/** Each word must be in one of the fields. */
export function addSearch(
  builder: Select,
  words: readonly string[],
  fields: readonly Field[],
): void {
  for (const word of words) {
    const filters = fields.map((field): Filter => ({
      field,
      operator: 'icontains',
      values: [word],
      negated: false,
    }));
    narrow(builder, filters, anyOf);
  }
}

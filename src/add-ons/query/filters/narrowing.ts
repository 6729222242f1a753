import { plansEachJoinOrder } from '../../../dialects/dialect.js';
import { assertComparable } from '../../../dialects/values/view-types.js';
import { steps, takeStep } from '../../../scopes/choose/index.js';
import { binderOn } from '../../../sql/binders.js';
import { allOf, anyOf, isUnmet } from '../../../sql/conditions.js';
import { dataSourceOf, type Select, sqlOfColumn } from '../../../typeorm/members.js';
import { type Field, pathOf, stepsOf } from '../paths.js';
import { conditionOf } from './conditions.js';
import type { Condition, Filter, Group } from './filters.js';

// Filters are added as scopes. So they sit in their own brackets whatever the builder says before or
// after, and their joins go into an EXISTS, where they obey the related entities' scopes and trim nothing.

type Scope = (qb: Select, root: string) => void;

function scopeOf(
  builder: Select,
  filters: readonly Filter[],
  combine: (all: string[]) => string,
): Scope {
  const { withDeleted } = builder.expressionMap;
  return (qb, root) => {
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
    const conditions = filters.map((filter) =>
      conditionOf(sqlOfColumn(qb, aliasOf(filter.field), filter.field.column), filter, bind),
    );
    qb.andWhere(combine(conditions));
  };
}

const isGroup = (condition: Condition): condition is Group => 'word' in condition;

const isRelated = (condition: Condition): boolean =>
  isGroup(condition) ? condition.members.every(isRelated) : condition.field.relations.length > 0;

type Combine = (conditions: readonly string[]) => string;

/** The scopes that make one condition, and the number of subqueries that the request has so far. */
interface Parts {
  readonly builder: Select;
  readonly scopes: Scope[];
  readonly subqueries: { count: number };
}

/** A database makes joins of ANDed subqueries, and MariaDB would take minutes to order those of twenty. */
const MAX_JOINED = 3;

function partOf(
  { builder, scopes, subqueries }: Parts,
  filters: readonly Filter[],
  combine: (all: string[]) => string,
): Combine {
  const place = scopes.push(scopeOf(builder, filters, combine)) - 1;
  const joins = filters.some(({ field }) => field.relations.length > 0);
  const staysApart =
    joins && plansEachJoinOrder(dataSourceOf(builder)) && ++subqueries.count > MAX_JOINED;
  return ({ [place]: condition = '' }) => (staysApart ? `NOT (${isUnmet(condition)})` : condition);
}

/** Filters that stand side by side and go through the same relation speak of the same related row. */
function combinerOf({ word, members }: Group, parts: Parts): Combine {
  const filters = members.filter((one): one is Filter => !isGroup(one));
  for (const { field, operator } of filters)
    if (operator !== 'isnull') assertComparable(field.column);
  const own = [...new Set(filters.map(({ field }) => field.relations[0]))].map((first) =>
    partOf(
      parts,
      filters.filter(({ field }) => field.relations[0] === first),
      allOf,
    ),
  );
  const inner = members.filter(isGroup).map((group) => combinerOf(group, parts));
  return (conditions) => {
    const all = [...own, ...inner].map((combine) => combine(conditions));
    if (word === 'or') return anyOf(all.map((one) => `(${one})`)) || '1 = 0';
    if (word === 'and') return allOf(all) || '1 = 1';
    // An EXISTS is never NULL, and after a plain NOT it can be planned as a join.
    return members.every(isRelated) ? `NOT (${allOf(all)})` : isUnmet(allOf(all));
  };
}

/** All the conditions must hold, and each word must be in one of the fields of the search. */
export function addFilters(
  builder: Select,
  members: readonly Condition[],
  search: { words: readonly string[]; fields: readonly Field[] } = { words: [], fields: [] },
): void {
  const parts: Parts = { builder, scopes: [], subqueries: { count: 0 } };
  const combiners = members.length > 0 ? [combinerOf({ word: 'and', members }, parts)] : [];
  for (const word of search.words) {
    const filters = search.fields.map((field): Filter => ({
      field,
      operator: 'icontains',
      values: [word],
      negated: false,
    }));
    combiners.push(partOf(parts, filters, anyOf));
  }
  if (combiners.length === 0) return;
  const combine: Combine = (conditions) => allOf(combiners.map((one) => one(conditions)));
  takeStep(builder, steps.narrowedByParts('the filter of a request', parts.scopes, combine));
}

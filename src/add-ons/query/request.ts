import { type EntityMetadata, InstanceChecker } from 'typeorm';
import { invalidArgument, ScopekitError } from '../../errors.js';
import { hasChosenOrder, maxLimitOf } from '../../pagination/index.js';
import { steps, takeStep } from '../../scopes/choose/index.js';
import type { Relation, Select } from '../../typeorm/members.js';
import { separatelyLoadedRelations } from '../../typeorm/separate-loads.js';
import { mainEntityOf } from '../../typeorm/writes.js';
import { type Allowed, allowedBy } from './allowed.js';
import { invalidQuery, notAllowed } from './errors.js';
import { chooseFields, fieldsIn, type RequestedField } from './fields.js';
import { type Condition, filtersIn } from './filters/filters.js';
import { assertFewBranches, groupsIn, isInGroup } from './filters/groups.js';
import { assertShortText } from './filters/items.js';
import { addFilters } from './filters/narrowing.js';
import {
  gathered,
  LIMITS,
  namesIn,
  type Parameter,
  parametersOf,
  sentIn,
  valuesOf,
} from './input.js';
import { joinPath } from './joins.js';
import { type Paging, pagingIn } from './paging.js';
import { listedIn } from './rules.js';
import { sortBy, sortIn, type SortTerm } from './sort.js';

/** What a request asks for, with every name allowed and every value converted. */
export interface Request {
  readonly allowed: Allowed;
  readonly filters: readonly Condition[];
  readonly words: readonly string[];
  readonly scopes: readonly string[];
  readonly include: readonly (readonly Relation[])[];
  readonly fields: readonly RequestedField[];
  readonly sort: readonly SortTerm[];
  readonly paging: Paging;
}

/** Any other name is a filter in the flat spelling. */
const TOPICS = new Map([
  ...['filter', 'search', 'scope', 'include', 'fields', 'sort', 'page'].map(
    (name) => [name, name] as const,
  ),
  ['order', 'sort'],
  ['limit', 'page'],
  ['offset', 'page'],
]);

export function entityOf(call: string, builder: unknown): EntityMetadata {
  const entity = InstanceChecker.isSelectQueryBuilder(builder) && mainEntityOf(builder as Select);
  if (entity) return entity;
  throw invalidArgument(call, 'a builder that selects from an entity', builder);
}

/** `fields` would not reach such a query, and TypeORM would merge an included list with its rows by position. */
function assertNoSeparateLoads(call: string, builder: Select, allowed: Allowed): void {
  for (const { propertyPath } of separatelyLoadedRelations(builder)) {
    if (allowed.fields.size === 0 && !allowed.include.has(propertyPath)) continue;
    throw new ScopekitError(
      'UNSUPPORTED_QUERY',
      `${call} cannot apply the rule "${allowed.fields.size > 0 ? 'fields' : 'include'}", as the builder loads ${allowed.entity.name}.${propertyPath} by a query of its own. Use relationLoadStrategy: 'join'.`,
    );
  }
}

function assertPlain({ name, path }: Parameter): void {
  if (path.length > 1)
    throw invalidQuery(name, `has brackets, which "${path[0] ?? ''}" does not take.`);
}

function chosenIn<T>(parameter: Parameter, allowed: ReadonlyMap<string, T>): T[] {
  assertPlain(parameter);
  return namesIn(parameter).map((name) => {
    const choice = allowed.get(name);
    if (choice === undefined) throw notAllowed(parameter.name, name, allowed.keys());
    return choice;
  });
}

function wordsIn(parameter: Parameter, { search }: Allowed): string[] {
  assertPlain(parameter);
  const text = parameter.values.join(' ');
  assertShortText(parameter, text);
  const words = [...new Set(text.split(/\s+/).filter(Boolean))];
  if (words.length > 0 && search.length === 0)
    throw invalidQuery('search', 'is not allowed at this endpoint.');
  if (words.length > LIMITS.words)
    throw invalidQuery('search', `has more than ${LIMITS.words} words.`);
  return words;
}

/** A key in brackets is checked even if it has no direction, and so gives no term. */
function termsIn(parameter: Parameter, { sort }: Allowed): SortTerm[] {
  const { name, path, notes } = parameter;
  const key = path.slice(1).join('.');
  if (key && !sort.has(key)) throw notAllowed(name, key, sort.keys());
  if (key && notes.includes('bare')) throw invalidQuery(name, 'has no value. Add =asc or =desc.');
  return sortIn(parameter, sort);
}

/** Changes nothing, so a refused request leaves the builder as it was. */
export function readRequest(
  call: string,
  builder: Select,
  input: unknown,
  rules: unknown,
): Request {
  const allowed = allowedBy(rules, entityOf(call, builder));
  assertNoSeparateLoads(call, builder, allowed);
  const sent = sentIn(input);
  const grouped = sent.filter((leaf) => isInGroup(leaf, allowed.filters));
  const values = parametersOf(sent.filter((leaf) => !grouped.includes(leaf)));
  const valuesAbout = (topic: string | undefined): Parameter[] =>
    values.filter(({ path: [first = ''] }) => TOPICS.get(first) === topic);
  const about = (topic: string | undefined): Parameter[] => gathered(valuesAbout(topic));
  const bracketed = about('filter').filter(
    ({ path, values }) => path.length > 1 || values.some(Boolean),
  );
  const scopes = new Map(allowed.scopes.map((name) => [name, name]));
  const filters = [
    ...bracketed.flatMap((each) => filtersIn(each, each.path.slice(1), allowed.filters)),
    ...about(undefined).flatMap((each) => filtersIn(each, each.path, allowed.filters)),
    ...groupsIn(grouped, allowed.filters),
  ];
  assertFewBranches(filters);

  return {
    allowed,
    filters,
    words: about('search').flatMap((each) => wordsIn(each, allowed)),
    scopes: about('scope').flatMap((each) => chosenIn(each, scopes)),
    include: about('include').flatMap((each) => chosenIn(each, allowed.include)),
    fields: about('fields').flatMap((each) => fieldsIn(each, allowed, builder.alias)),
    // Gathered by name, `sort=a&sort[b]=desc&sort=c` would lose its order.
    sort: valuesAbout('sort').flatMap((each) => termsIn(each, allowed)),
    paging: pagingIn(about('page'), allowed),
  };
}

/** All that can be read without an entity. */
export function readPaging(input: unknown, rules: unknown): Paging {
  const listed = listedIn(rules, 'the mock');
  const values = valuesOf(input, ([first = '']) => TOPICS.get(first) === 'page');
  return pagingIn(gathered(values), { ...listed, maxLimit: maxLimitOf(listed) });
}

/** Applies all but the page. */
export function applyRequest(builder: Select, request: Request): void {
  const { allowed, scopes, sort } = request;
  if (scopes.length > 0) takeStep(builder, steps.scoped(scopes));
  const takesDefault =
    sort.length === 0 && allowed.defaultSort.length > 0 && !hasChosenOrder(builder);

  addFilters(builder, request.filters, { words: request.words, fields: allowed.search });
  for (const relations of request.include) joinPath(builder, relations, 'load');
  chooseFields(builder, [...allowed.fields.values()], request.fields);
  if (takesDefault || sort.length > 0)
    sortBy(builder, takesDefault ? allowed.defaultSort : sort, allowed.nulls);
}

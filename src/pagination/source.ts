import {
  type EntityMetadata,
  type FindOneOptions,
  InstanceChecker,
  type ObjectLiteral,
  Repository,
  type SelectQueryBuilder,
} from 'typeorm';
import { invalidArgument, ScopekitError } from '../errors.js';
import {
  markApplied,
  noteAddedJoins,
  stateOf,
  steps,
  takeStep,
  updateState,
} from '../scopes/choose/index.js';
import { SCOPED } from '../scopes/filter/index.js';
import {
  choosesDistinctRows,
  distinctOnAsCondition,
  type Purpose,
  scopedSelect,
} from '../scopes/select/index.js';
import { holdKeyOf } from '../sql/column-references.js';
import { multiplies, neededJoins, repeatsEntities, summarizes } from '../sql/joins.js';
import { withFindOptions, workingCopy } from '../typeorm/builder-copies.js';
import { lockOf } from '../typeorm/locks.js';
import type { Select } from '../typeorm/members.js';
import { isMockFunction, isStubbed } from '../typeorm/test-doubles.js';
import { mainEntityOf } from '../typeorm/writes.js';
import { cannotPage } from './errors.js';
import { sortKeyOf, sortKeysOf } from './sort-keys.js';

/** A repository, a handle of one, or any select builder. */
export type PageSource<Entity extends ObjectLiteral> =
  Repository<Entity> | SelectQueryBuilder<Entity>;

type Options = FindOneOptions<ObjectLiteral>;

/** The part of the whole result that the query's own limit and offset leave. */
export interface Window {
  readonly start: number;
  readonly size: number;
}

export interface PagedQuery {
  /** Has its scopes written in and no limit. It is only ever copied, never changed. */
  readonly query: Select;
  readonly window: Window;
}

export interface PagedEntities extends PagedQuery {
  readonly entity: EntityMetadata;
  readonly hasChosenOrder: () => boolean;
  /** The query that loads entities whose keys `query` has found. */
  readonly loading: () => Select;
}

const FIND_OPTIONS = [
  'select',
  'where',
  'relations',
  'order',
  'withDeleted',
  'scope',
  'relationLoadStrategy',
  'loadEagerRelations',
  'loadRelationIds',
  'join',
  'cache',
  'lock',
  'comment',
  'transaction',
  'skip',
  'take',
];

export function findOptionsIn(given: object, omitted?: keyof Options): Record<string, unknown> {
  const options: Record<string, unknown> = {};
  for (const name of FIND_OPTIONS) {
    const value: unknown = Reflect.get(given, name);
    if (value !== undefined && name !== omitted) options[name] = value;
  }
  return options;
}

/** A new builder of a repository, or of a mock that hands out real ones. Nothing for a builder. */
export function builderOfRepository(call: string, source: unknown): Select | undefined {
  if (InstanceChecker.isSelectQueryBuilder(source)) return undefined;
  const repository = source as Partial<Repository<ObjectLiteral>> | undefined;
  const makesBuilders =
    source instanceof Repository
      ? !isStubbed(source)
      : isMockFunction(repository?.createQueryBuilder);
  const builder: unknown = makesBuilders && repository?.createQueryBuilder?.();
  if (InstanceChecker.isSelectQueryBuilder(builder)) return builder as Select;
  const { message } = invalidArgument(call, 'a repository or a select builder', source);
  throw new ScopekitError(
    'INVALID_ARGUMENT',
    `${message} In a unit test, a mock of findAndCount() gives a numbered page, and cursors need a database.`,
  );
}

function builderOf(source: unknown, given: Options, omitted?: keyof Options): Select {
  const options = findOptionsIn(given, omitted);
  const builder = builderOfRepository('Pagination', source);
  if (builder) {
    return given.lock
      ? withOptions(builder, { loadEagerRelations: true, ...options })
      : builder.setFindOptions(options);
  }
  return Object.keys(options).length > 0
    ? withOptions(source as Select, options)
    : (source as Select);
}

function withOptions(builder: Select, options: Options): Select {
  const copy = withFindOptions(builder, options);
  if (!summarizes(builder) && !lockOf(copy)) return copy;
  const { aliases, selectDistinctOn, allOrderBys } = builder.expressionMap;
  const joined = copy.expressionMap.joinAttributes.map(({ alias }) => alias.name);
  noteAddedJoins(
    copy,
    joined.filter((name) => !aliases.some((alias) => alias.name === name)),
  );
  // An order that begins as DISTINCT ON requires is one for choosing its rows.
  const first = options.order && sortKeysOf(copy)[0];
  const chooses = selectDistinctOn.some(
    (key) => first && sortKeyOf(copy, key, first).sql === first.sql,
  );
  if (options.order && !chooses)
    updateState(copy, { replacedOrder: stateOf(builder)?.replacedOrder ?? allOrderBys });
  return copy;
}

function prepare(builder: Select, purpose: Purpose): PagedQuery {
  const scoped = scopedSelect(builder, purpose, 'run');
  const query = scoped === builder ? workingCopy(builder) : scoped;
  if (!stateOf(query)?.applied) markApplied(query);
  const map = query.expressionMap;
  // Narrowed to the keys of a page, DISTINCT ON would choose other rows.
  if (purpose === 'entities' && choosesDistinctRows(query)) distinctOnAsCondition(query, query, []);
  const window = { start: map.offset ?? map.skip ?? 0, size: map.limit ?? map.take ?? Infinity };
  map.offset = map.skip = map.limit = map.take = undefined;
  // Each statement of each page then has its own entry under a cache id.
  if (map.cacheId) map.parameters[SCOPED] = true;
  return { query, window };
}

export function pagedRows(source: unknown): PagedQuery {
  return prepare(builderOf(source, {}), 'rows');
}

export function pagedEntities(source: unknown, options: object): PagedEntities {
  const builder = builderOf(source, options);
  const entity = mainEntityOf(builder);
  if (!entity)
    throw cannotPage('A builder that selects from no entity', 'by entities. Use paginateRaw().');
  const paged = prepare(builder, 'entities');
  // A `where` on a to-many relation chooses entities. It is not to trim what they are loaded with.
  const loading = (): Select =>
    (options as Options).where && repeatsEntities(paged.query, neededJoins(paged.query))
      ? unfiltered(paged.query, builderOf(source, options, 'where'))
      : paged.query;
  return Object.assign(paged, { entity, hasChosenOrder: () => hasChosenOrder(builder), loading });
}

function unfiltered(filtered: Select, builder: Select): Select {
  const { distinct, addedJoins } = stateOf(filtered) ?? {};
  const { selectDistinctOn, mainAlias } = builder.expressionMap;
  const choosesAmongEntities =
    distinct &&
    !distinct.clausesByKey &&
    mainAlias &&
    !holdKeyOf(builder, selectDistinctOn, mainAlias);
  if (!choosesAmongEntities) return prepare(builder, 'entities').query;
  // Without the filter, other rows would be chosen.
  const trimmed = neededJoins(filtered).find(
    (join) => addedJoins?.has(join.alias.name) && join.isSelected && multiplies(filtered, join),
  );
  if (!trimmed) return filtered;
  throw cannotPage(
    mainAlias.metadata.name,
    `with distinctOn() while "where" filters by the loaded "${trimmed.relationPropertyPath ?? ''}". Filter in the builder, by a join of its own.`,
  );
}

/** Whether the caller or a named scope gave an order, and not just a default. */
export function hasChosenOrder(builder: Select): boolean {
  const chosen = scopedSelect(takeStep(builder.clone(), steps.unscoped([])), 'entities', 'run');
  return Object.keys(chosen.expressionMap.orderBys).length > 0;
}

import {
  type EntityMetadata,
  type FindOneOptions,
  InstanceChecker,
  type ObjectLiteral,
  Repository,
  type SelectQueryBuilder,
} from 'typeorm';
import { invalidArgument } from '../errors.js';
import { markApplied, stateOf, steps, takeStep } from '../scopes/choose/index.js';
import { SCOPED } from '../scopes/filter/index.js';
import { type Purpose, scopedSelect } from '../scopes/select/index.js';
import { withFindOptions, workingCopy } from '../typeorm/builder-copies.js';
import type { Select } from '../typeorm/members.js';
import { mainEntityOf } from '../typeorm/writes.js';
import { cannotPage } from './errors.js';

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
  /** The query without the `where` of the options, if they have one. */
  readonly unfiltered: (() => Select) | undefined;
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

function builderOf(source: unknown, given: Options, omitted?: keyof Options): Select {
  const options: Record<string, unknown> = {};
  for (const name of FIND_OPTIONS) {
    const value: unknown = Reflect.get(given, name);
    if (value !== undefined && name !== omitted) options[name] = value;
  }
  if (source instanceof Repository) {
    return (source as Repository<ObjectLiteral>).createQueryBuilder().setFindOptions(options);
  }
  if (!InstanceChecker.isSelectQueryBuilder(source)) {
    throw invalidArgument('Pagination', 'a repository or a select builder', source);
  }
  return Object.keys(options).length > 0
    ? withFindOptions(source as Select, options)
    : (source as Select);
}

function prepare(builder: Select, purpose: Purpose): PagedQuery {
  const scoped = scopedSelect(builder, purpose, 'run');
  const query = scoped === builder ? workingCopy(builder) : scoped;
  if (!stateOf(query)?.applied) markApplied(query);
  const map = query.expressionMap;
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
  const unfiltered = (options as Options).where
    ? () => prepare(builderOf(source, options, 'where'), 'entities').query
    : undefined;
  return Object.assign(prepare(builder, 'entities'), {
    entity,
    hasChosenOrder: () => hasChosenOrder(builder),
    unfiltered,
  });
}

/** Whether the caller or a named scope gave an order, and not just a default. */
export function hasChosenOrder(builder: Select): boolean {
  const chosen = scopedSelect(takeStep(builder.clone(), steps.unscoped([])), 'entities', 'run');
  return Object.keys(chosen.expressionMap.orderBys).length > 0;
}

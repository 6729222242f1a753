import {
  DataSource,
  EntityManager,
  type EntityMetadata,
  type FindManyOptions,
  FindOptionsUtils,
  type ObjectLiteral,
  QueryBuilder,
  type QueryRunner,
  RelationQueryBuilder,
  type Repository,
  SelectQueryBuilder,
  TreeRepository,
} from 'typeorm';
// As namespaces, so that a class that has gone is reported by `missingMembers` and not by the loader.
import * as expressionMap from 'typeorm/query-builder/QueryExpressionMap.js';
import * as relationIdLoader from 'typeorm/query-builder/RelationIdLoader.js';
import * as relationLoader from 'typeorm/query-builder/RelationLoader.js';
import {
  type Builder,
  BUILDER_METHODS,
  type ExpressionMap,
  type Relation,
  type Select,
} from './members.js';

// eslint-disable-next-line @typescript-eslint/no-explicit-any -- the bound of all method types
export type Method = (this: any, ...args: any[]) => unknown;

/** A method of TypeORM that the patch replaces. `signature` exists only as a type. */
export interface HookPoint<M extends Method> {
  readonly label: string;
  readonly owner: object | undefined;
  readonly name: string;
  readonly signature?: M;
}

type Class = { readonly prototype: object } | undefined;

const classes = {
  DataSource,
  EntityManager,
  QueryBuilder,
  QueryExpressionMap: expressionMap.QueryExpressionMap,
  RelationIdLoader: relationIdLoader.RelationIdLoader,
  RelationLoader: relationLoader.RelationLoader,
  RelationQueryBuilder,
  SelectQueryBuilder,
  TreeRepository,
};

function method<M extends Method>(className: keyof typeof classes, name: string): HookPoint<M> {
  return { label: `${className}.${name}`, owner: (classes[className] as Class)?.prototype, name };
}

function select<M extends Method>(name: string): HookPoint<M> {
  return method('SelectQueryBuilder', name);
}

function findOptionsFunction(name: string): HookPoint<JoinsRelations> {
  return { label: `FindOptionsUtils.${name}`, owner: FindOptionsUtils, name };
}

export type Runs = (this: Select, ...args: unknown[]) => Promise<unknown>;
type JoinsRelations = (this: unknown, builder: Select, ...rest: unknown[]) => unknown;
type MakesTreeQuery = (this: unknown, ...args: unknown[]) => Select;
type Entities = ObjectLiteral | ObjectLiteral[];

export const hookPoints = {
  cloneExpressionMap: method<(this: ExpressionMap) => ExpressionMap>('QueryExpressionMap', 'clone'),
  deriveBuilder: method<(this: Builder, runner?: QueryRunner) => Builder>(
    'QueryBuilder',
    'createQueryBuilder',
  ),
  getQueryAndParameters: method<(this: Builder) => [string, unknown[]]>(
    'QueryBuilder',
    'getQueryAndParameters',
  ),
  getQuery: select<(this: Select) => string>('getQuery'),
  getParameters: select<(this: Select) => ObjectLiteral>('getParameters'),
  getSql: select<(this: Select) => string>('getSql'),
  getRawAndEntities: select<Runs>('getRawAndEntities'),
  getManyAndCount: select<Runs>('getManyAndCount'),
  getRawMany: select<Runs>('getRawMany'),
  getCount: select<Runs>('getCount'),
  getExists: select<Runs>('getExists'),
  loadEntities: select<
    (this: Select, runner: QueryRunner) => Promise<{ entities: ObjectLiteral[] }>
  >('executeEntitiesAndRawResults'),
  addJoin:
    select<
      (
        this: Select,
        direction: string,
        target: unknown,
        alias: string,
        condition?: string,
        ...rest: unknown[]
      ) => void
    >('join'),
  renderJoins: select<(this: Select) => string>('createJoinExpression'),
  setFindOptions:
    select<(this: Select, options: FindManyOptions<ObjectLiteral>) => Select>('setFindOptions'),
  buildFindWhere:
    select<
      (
        this: Select,
        where: unknown,
        entity: EntityMetadata,
        alias: string,
        prefix?: string,
      ) => string
    >('buildWhere'),
  joinEagerRelations: findOptionsFunction('joinEagerRelations'),
  joinTreeRelations: findOptionsFunction('applyOptionsToTreeQueryBuilder'),
  loadRelation: method<
    (
      this: object,
      relation: Relation,
      owners: Entities,
      runner?: QueryRunner,
      builder?: Select,
      ...rest: unknown[]
    ) => Promise<ObjectLiteral[]>
  >('RelationLoader', 'load'),
  loadAndGroupRelation: method<
    (
      this: object,
      relation: Relation,
      owners: Entities,
      related?: Entities,
      builder?: Select,
    ) => Promise<unknown>
  >('RelationIdLoader', 'loadManyToManyRelationIdsAndGroup'),
  loadByRelationBuilder: method<(this: Builder) => Promise<ObjectLiteral[]>>(
    'RelationQueryBuilder',
    'loadMany',
  ),
  queryDescendants: method<MakesTreeQuery>('TreeRepository', 'createDescendantsQueryBuilder'),
  queryAncestors: method<MakesTreeQuery>('TreeRepository', 'createAncestorsQueryBuilder'),
  withRepository: method<
    (this: EntityManager, repository: Repository<ObjectLiteral>) => Repository<ObjectLiteral>
  >('EntityManager', 'withRepository'),
  buildMetadata: method<(this: DataSource) => Promise<void>>('DataSource', 'buildMetadatas'),
};

/** TypeORM 1.x joins a relation that is not nullable with INNER, where 0.3 always uses LEFT. */
export function choosesInnerJoins(): boolean {
  return 'getRelationJoinType' in FindOptionsUtils;
}

/** The methods that we replace or call and that the installed TypeORM lacks. */
export function missingMembers(): string[] {
  return [...Object.values(hookPoints), ...BUILDER_METHODS.map((name) => select(name))]
    .filter(({ owner, name }) => !owner || typeof Reflect.get(owner, name) !== 'function')
    .map(({ label }) => label);
}

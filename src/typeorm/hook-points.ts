import {
  BaseEntity,
  type DataSource,
  DeleteQueryBuilder,
  EntityManager,
  type EntityMetadata,
  type EntityTarget,
  type FindManyOptions,
  FindOptionsUtils,
  InsertQueryBuilder,
  type InsertResult,
  type ObjectLiteral,
  QueryBuilder,
  type QueryRunner,
  RelationQueryBuilder,
  Repository,
  SelectQueryBuilder,
  TreeRepository,
  UpdateQueryBuilder,
} from 'typeorm';
// As namespaces, so that a class that has gone is reported by `missingMembers` and not by the loader.
import * as validator from 'typeorm/metadata-builder/EntityMetadataValidator.js';
import * as persistExecutor from 'typeorm/persistence/EntityPersistExecutor.js';
import * as listBuilder from 'typeorm/persistence/subject-builder/OneToManySubjectBuilder.js';
import * as subjectLoader from 'typeorm/persistence/SubjectDatabaseEntityLoader.js';
import * as subjectExecutor from 'typeorm/persistence/SubjectExecutor.js';
import * as closure from 'typeorm/persistence/tree/ClosureSubjectExecutor.js';
import * as materializedPath from 'typeorm/persistence/tree/MaterializedPathSubjectExecutor.js';
import * as nestedSet from 'typeorm/persistence/tree/NestedSetSubjectExecutor.js';
import * as expressionMap from 'typeorm/query-builder/QueryExpressionMap.js';
import * as relationIdLoader from 'typeorm/query-builder/RelationIdLoader.js';
import * as relationLoader from 'typeorm/query-builder/RelationLoader.js';
import * as reloader from 'typeorm/query-builder/ReturningResultsEntityUpdator.js';
import * as softDelete from 'typeorm/query-builder/SoftDeleteQueryBuilder.js';
import * as merger from 'typeorm/query-builder/transformer/PlainObjectToNewEntityTransformer.js';
import * as schemaBuilder from 'typeorm/schema-builder/RdbmsSchemaBuilder.js';
import {
  type Builder,
  BUILDER_METHODS,
  type Column,
  type ExpressionMap,
  type Relation,
  type Select,
} from './members.js';
import type { PersistExecutor, Subject, SubjectLoader, SubjectWriter } from './subjects.js';
import { RealDataSource } from './test-doubles.js';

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
  ClosureSubjectExecutor: closure.ClosureSubjectExecutor,
  DataSource: RealDataSource,
  DeleteQueryBuilder,
  EntityManager,
  EntityMetadataValidator: validator.EntityMetadataValidator,
  EntityPersistExecutor: persistExecutor.EntityPersistExecutor,
  InsertQueryBuilder,
  MaterializedPathSubjectExecutor: materializedPath.MaterializedPathSubjectExecutor,
  NestedSetSubjectExecutor: nestedSet.NestedSetSubjectExecutor,
  OneToManySubjectBuilder: listBuilder.OneToManySubjectBuilder,
  PlainObjectToNewEntityTransformer: merger.PlainObjectToNewEntityTransformer,
  QueryBuilder,
  QueryExpressionMap: expressionMap.QueryExpressionMap,
  RdbmsSchemaBuilder: schemaBuilder.RdbmsSchemaBuilder,
  RelationIdLoader: relationIdLoader.RelationIdLoader,
  RelationLoader: relationLoader.RelationLoader,
  RelationQueryBuilder,
  ReturningResultsEntityUpdator: reloader.ReturningResultsEntityUpdator,
  SelectQueryBuilder,
  SoftDeleteQueryBuilder: softDelete.SoftDeleteQueryBuilder,
  SubjectDatabaseEntityLoader: subjectLoader.SubjectDatabaseEntityLoader,
  SubjectExecutor: subjectExecutor.SubjectExecutor,
  TreeRepository,
  UpdateQueryBuilder,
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
export type Executes<Result = unknown> = (this: Builder) => Promise<Result>;
export type WritesByCriteria = (
  this: EntityManager,
  target: EntityTarget<ObjectLiteral>,
  criteria: unknown,
  ...rest: unknown[]
) => Promise<unknown>;
type WritesSubjects = (this: SubjectWriter) => Promise<void>;
type PlansSchema = (this: object, ...args: unknown[]) => Promise<unknown>;
type MakesViews = (this: DataSource, ...args: unknown[]) => Promise<unknown>;
type Renders = (this: Builder) => string;
type EditsRelation = (this: Builder, rows: unknown, ...rest: unknown[]) => Promise<void>;
type Reloads = (
  this: { readonly queryRunner: QueryRunner; readonly expressionMap: ExpressionMap },
  result: unknown,
  entities: ObjectLiteral[],
) => Promise<void>;
type ListsColumns = (this: Pick<Builder, 'expressionMap'>) => Column[];
type KeepsTree = (this: { readonly queryRunner: QueryRunner }, subjects: unknown) => Promise<void>;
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
  getSql: method<Renders>('QueryBuilder', 'getSql'),
  getRawAndEntities: select<Runs>('getRawAndEntities'),
  getManyAndCount: select<Runs>('getManyAndCount'),
  getRawMany: select<Runs>('getRawMany'),
  getCount: select<Runs>('getCount'),
  getExists: select<Runs>('getExists'),
  loadEntities: select<
    (this: Select, runner: QueryRunner) => Promise<Record<'entities' | 'raw', ObjectLiteral[]>>
  >('executeEntitiesAndRawResults'),
  countEntities:
    select<(this: Select, runner: QueryRunner) => Promise<number>>('executeCountQuery'),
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
  renderWhere: select<(this: Select) => string>('createWhereExpression'),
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
  validateMetadata: method<(this: object, entities: EntityMetadata[], driver: object) => void>(
    'EntityMetadataValidator',
    'validateMany',
  ),
  createQueryRunner: method<(this: DataSource, ...args: unknown[]) => QueryRunner>(
    'DataSource',
    'createQueryRunner',
  ),
  initialize: method<MakesViews>('DataSource', 'initialize'),
  synchronize: method<MakesViews>('DataSource', 'synchronize'),
  runMigrations: method<MakesViews>('DataSource', 'runMigrations'),
  undoLastMigration: method<MakesViews>('DataSource', 'undoLastMigration'),
  loadRawResults: select<(this: Select, runner: QueryRunner) => Promise<unknown>>('loadRawResults'),
  addCommonTable: method<(this: Builder, table: Builder | string, ...rest: unknown[]) => Builder>(
    'QueryBuilder',
    'addCommonTableExpression',
  ),
  insertSql: method<Renders>('InsertQueryBuilder', 'getQuery'),
  updateSql: method<Renders>('UpdateQueryBuilder', 'getQuery'),
  deleteSql: method<Renders>('DeleteQueryBuilder', 'getQuery'),
  softDeleteSql: method<Renders>('SoftDeleteQueryBuilder', 'getQuery'),
  runInsert: method<Executes<InsertResult>>('InsertQueryBuilder', 'execute'),
  runUpdate: method<Executes>('UpdateQueryBuilder', 'execute'),
  runDelete: method<Executes>('DeleteQueryBuilder', 'execute'),
  runSoftDelete: method<Executes>('SoftDeleteQueryBuilder', 'execute'),
  setRelated: method<EditsRelation>('RelationQueryBuilder', 'set'),
  addRelated: method<EditsRelation>('RelationQueryBuilder', 'add'),
  removeRelated: method<EditsRelation>('RelationQueryBuilder', 'remove'),
  addAndRemoveRelated: method<EditsRelation>('RelationQueryBuilder', 'addAndRemove'),
  reloadInserted: method<Reloads>('ReturningResultsEntityUpdator', 'insert'),
  reloadUpdated: method<Reloads>('ReturningResultsEntityUpdator', 'update'),
  mergeInto: method<
    (
      this: object,
      target: ObjectLiteral,
      source: ObjectLiteral,
      entity: EntityMetadata,
      ...rest: unknown[]
    ) => void
  >('PlainObjectToNewEntityTransformer', 'groupAndTransform'),
  persist: method<(this: PersistExecutor) => Promise<void>>('EntityPersistExecutor', 'execute'),
  loadSubjects: method<(this: SubjectLoader, mode: string) => Promise<void>>(
    'SubjectDatabaseEntityLoader',
    'load',
  ),
  compareList: method<
    (this: { readonly subjects: Subject[] }, owner: Subject, relation: Relation) => void
  >('OneToManySubjectBuilder', 'buildForSubjectRelation'),
  insertSubjects: method<WritesSubjects>('SubjectExecutor', 'executeInsertOperations'),
  softRemoveSubjects: method<WritesSubjects>('SubjectExecutor', 'executeSoftRemoveOperations'),
  recoverSubjects: method<WritesSubjects>('SubjectExecutor', 'executeRecoverOperations'),
  softDeleteWhere: method<(this: Builder, criteria: unknown, ...rest: unknown[]) => Builder>(
    'SoftDeleteQueryBuilder',
    'where',
  ),
  softDeleteByCriteria: method<WritesByCriteria>('EntityManager', 'softDelete'),
  restoreByCriteria: method<WritesByCriteria>('EntityManager', 'restore'),
  softDeletedColumns: method<ListsColumns>(
    'ReturningResultsEntityUpdator',
    'getSoftDeletionReturningColumns',
  ),
  updatedColumns: method<ListsColumns>(
    'ReturningResultsEntityUpdator',
    'getUpdationReturningColumns',
  ),
  buildSchema: method<PlansSchema>('RdbmsSchemaBuilder', 'build'),
  logSchema: method<PlansSchema>('RdbmsSchemaBuilder', 'log'),
  prepareMigrations: method<PlansSchema>('RdbmsSchemaBuilder', 'createMetadataTableIfNecessary'),
  clear: method<
    (
      this: EntityManager,
      target: EntityTarget<ObjectLiteral>,
      options?: { cascade?: boolean },
    ) => Promise<void>
  >('EntityManager', 'clear'),
};

export const treeUpkeep = [
  method<KeepsTree>('ClosureSubjectExecutor', 'insert'),
  method<KeepsTree>('ClosureSubjectExecutor', 'update'),
  method<KeepsTree>('MaterializedPathSubjectExecutor', 'insert'),
  method<KeepsTree>('MaterializedPathSubjectExecutor', 'update'),
  method<KeepsTree>('NestedSetSubjectExecutor', 'insert'),
  method<KeepsTree>('NestedSetSubjectExecutor', 'update'),
  method<KeepsTree>('NestedSetSubjectExecutor', 'remove'),
];

type FindsByIds<This, Start extends unknown[] = []> = (
  this: This,
  ...args: [...Start, ids: unknown[], options?: unknown]
) => Promise<unknown>;

/** TypeORM 1.x has no `findByIds`. */
export function findByIdsPoints():
  | {
      manager: HookPoint<FindsByIds<EntityManager, [target: EntityTarget<ObjectLiteral>]>>;
      repository: HookPoint<FindsByIds<Repository<ObjectLiteral>>>;
      entity: HookPoint<FindsByIds<typeof BaseEntity>>;
    }
  | undefined {
  const name = 'findByIds';
  if (!(name in EntityManager.prototype)) return undefined;
  return {
    manager: method('EntityManager', name),
    repository: { label: `Repository.${name}`, owner: Repository.prototype, name },
    entity: { label: `BaseEntity.${name}`, owner: BaseEntity, name },
  };
}

/** The two ways in which SQL leaves a query runner of this prototype. */
export function statementSenders(
  owner: object,
): HookPoint<(this: QueryRunner, ...args: unknown[]) => Promise<unknown>>[] {
  return ['query', 'stream'].map((name) => ({ label: `QueryRunner.${name}`, owner, name }));
}

/** Private methods that we call and do not replace. */
const called = [
  ...BUILDER_METHODS.map((name) => select(name)),
  method('UpdateQueryBuilder', 'createPropertyPath'),
  method('UpdateQueryBuilder', 'createCteExpression'),
  method('UpdateQueryBuilder', 'createWhereExpression'),
  method('InsertQueryBuilder', 'getInsertedColumns'),
  method('SoftDeleteQueryBuilder', 'createOrderByExpression'),
  method('SoftDeleteQueryBuilder', 'createReturningExpression'),
];

/** TypeORM 1.x joins a relation that is not nullable with INNER, where 0.3 always uses LEFT. */
export function choosesInnerJoins(): boolean {
  return 'getRelationJoinType' in FindOptionsUtils;
}

/** The methods that we replace or call and that the installed TypeORM lacks. */
export function missingMembers(): string[] {
  return [...Object.values(hookPoints), ...treeUpkeep, ...called]
    .filter(({ label }) => RealDataSource ?? !label.startsWith('DataSource.'))
    .filter(({ owner, name }) => !owner || typeof Reflect.get(owner, name) !== 'function')
    .map(({ label }) => label);
}

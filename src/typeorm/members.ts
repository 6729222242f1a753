import {
  type DataSource,
  type EntityManager,
  type EntityMetadata,
  type FindOperator,
  InstanceChecker,
  type ObjectLiteral,
  type QueryBuilder,
  type SelectQueryBuilder,
} from 'typeorm';
import { renameParameters } from './placeholders.js';

export type Builder = QueryBuilder<ObjectLiteral>;
export type Select = SelectQueryBuilder<ObjectLiteral>;
export type ExpressionMap = Builder['expressionMap'];
export type Alias = ExpressionMap['aliases'][number];
export type Join = ExpressionMap['joinAttributes'][number];
export type WhereClause = ExpressionMap['wheres'][number];
export type Column = EntityMetadata['columns'][number];
export type Relation = EntityMetadata['relations'][number];

/** The members of TypeORM's builders that its declarations keep from us. */
export interface BuilderMembers {
  parentQueryBuilder?: Builder;
  createWhereClausesExpression(clauses: readonly WhereClause[]): string;
  replacePropertyNamesForTheWholeQuery(sql: string): string;
  getTableName(tablePath: string): string;
  createComment(): string;
  createSelectDistinctExpression(): string;
  getWherePredicateCondition(sql: string, value: unknown): WhereClause['condition'];
}

/** The methods among them, which start-up checks for. */
export const BUILDER_METHODS = [
  'createWhereClausesExpression',
  'replacePropertyNamesForTheWholeQuery',
  'getTableName',
  'createComment',
  'createSelectDistinctExpression',
  'getWherePredicateCondition',
] as const satisfies readonly (keyof BuilderMembers)[];

function membersOf(builder: Builder): BuilderMembers {
  return builder as unknown as BuilderMembers;
}

/** TypeORM 0.3 calls it `connection`. */
export function dataSourceOf(
  holder: Builder | EntityManager | EntityMetadata | object,
): DataSource {
  const names = holder as { dataSource?: DataSource; connection: DataSource };
  return names.dataSource ?? names.connection;
}

/** The builder that a subquery hands its parameters to. */
export function parentOf(builder: Builder): Builder | undefined {
  return membersOf(builder).parentQueryBuilder;
}

/** The SQL of these clauses, with property paths still unresolved. Empty if they say nothing. */
export function whereText(builder: Builder, clauses: readonly WhereClause[]): string {
  if (clauses.length === 0) return '';
  const text = membersOf(builder).createWhereClausesExpression(clauses);
  return text === '1=1' ? '' : text;
}

/** The SQL that compares an expression with a value or by a find operator. The builder gets the parameters. */
export function predicateText(builder: Builder, sql: string, value: unknown): string {
  const condition = membersOf(builder).getWherePredicateCondition(sql, value);
  return whereText(builder, [{ type: 'simple', condition }]);
}

/** Turns each `alias.property` of this builder's aliases into an escaped column. */
export function resolveProperties(builder: Builder, sql: string): string {
  return membersOf(builder).replacePropertyNamesForTheWholeQuery(sql);
}

export function escapedTable(builder: Builder, entity: EntityMetadata): string {
  return membersOf(builder).getTableName(entity.tablePath);
}

export function escapedColumn(builder: Builder, alias: string, column: Column): string {
  return `${builder.escape(alias)}.${builder.escape(column.databaseName)}`;
}

/** The column or, for a `@VirtualColumn`, its query. */
export function sqlOfColumn(builder: Builder, alias: string, column: Column): string {
  const computed = column.isVirtualProperty ? column.query?.(builder.escape(alias)) : undefined;
  return computed === undefined ? escapedColumn(builder, alias, column) : `(${computed})`;
}

/**
 * Finding by an operator runs the column's transformer over it in place, so each use needs a copy.
 * `change` gets each value, or each item of a list of values, with the operator that holds it.
 */
export function copyOperator(
  operator: FindOperator<unknown>,
  change: (value: unknown, holder: FindOperator<unknown>) => unknown = (value) => value,
  nameRawParameter?: () => string,
): FindOperator<unknown> {
  const copyValue = (value: unknown): unknown =>
    InstanceChecker.isFindOperator(value)
      ? copyOperator(value, change, nameRawParameter)
      : change(value, operator);
  const { _value: value } = operator as unknown as { _value: unknown };
  const listsValues = ['in', 'any', 'between', 'and', 'or'].includes(operator.type);
  const renamed =
    nameRawParameter && operator.type === 'raw' && renamedRaw(operator, nameRawParameter);
  return Object.assign(shallowCopy(operator), renamed, {
    _value:
      Array.isArray(value) && listsValues
        ? value.map(copyValue)
        : copyValue(Array.isArray(value) ? [...(value as unknown[])] : value),
  });
}

function renamedRaw(
  { getSql, objectLiteralParameters = {} }: FindOperator<unknown>,
  nextName: () => string,
): object {
  const keys = Object.keys(objectLiteralParameters);
  if (!getSql || keys.length === 0) return {};
  const names = keys.map(nextName);
  const values: unknown[] = Object.values(objectLiteralParameters);
  return {
    _getSql: (column: string) => renameParameters(getSql(column), keys, names),
    _objectLiteralParameters: Object.fromEntries(names.map((name, index) => [name, values[index]])),
  };
}

export function shallowCopy<T extends object>(original: T): T {
  return Object.assign(Object.create(Object.getPrototypeOf(original) as object) as T, original);
}

/** The data source of an active-record class, once one that lists it was initialized. */
export function dataSourceOfClass(entityClass: object): DataSource | undefined {
  return (entityClass as { dataSource?: DataSource | null }).dataSource ?? undefined;
}

/** The class that stands for all the rows of a table. */
export function tableRootOf(entity: EntityMetadata): EntityMetadata {
  const { parentEntityMetadata: parent } = entity as { parentEntityMetadata?: EntityMetadata };
  return parent ? tableRootOf(parent) : entity;
}

/** The columns that those of a foreign key point to. */
export function referencedBy(columns: readonly Column[]): Column[] {
  return columns.flatMap((column) => column.referencedColumn ?? []);
}

/** The relation that a path begins with. One inside an embedded class has dots in its own path. */
export function firstRelation(entity: EntityMetadata, path: string): Relation | undefined {
  return entity.relations.find(
    ({ propertyPath }) => path === propertyPath || path.startsWith(`${propertyPath}.`),
  );
}

export const isList = ({ isOneToMany, isManyToMany }: Relation): boolean =>
  isOneToMany || isManyToMany;

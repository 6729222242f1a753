import {
  type EntityMetadata,
  type ObjectLiteral,
  type QueryResult,
  type QueryRunner,
  SelectQueryBuilder,
} from 'typeorm';
import { type Dialect, requireDialect } from '../dialects/dialect.js';
import {
  insertedCountQuery,
  joinedDelete,
  joinedUpdate,
  type Lock,
  lockClause,
} from '../dialects/set-statements.js';
import { classesOf } from '../scopes/entity-scopes.js';
import { type Key, keyAmong } from '../scopes/keys.js';
import { boundQuery } from '../typeorm/driver.js';
import { dataSourceOf, escapedTable, type Select } from '../typeorm/members.js';

/** A piece of SQL. It is made anew for each statement, which then has its parameters. */
export type Sql = () => string;

/** The rows whose `columns` equal one of the keys, or a row that `source` selects. */
export type Match = { readonly columns: readonly string[] } & (
  { readonly keys: readonly Key[] } | { readonly source: string }
);

/** Writes and runs the statements of one cascade or purge, on one connection. */
export class Statements {
  readonly dialect: Dialect;
  /** Holds the parameters that last: those of the criteria and of the scopes. */
  readonly host: Select;
  /** The temporary tables that exist now. */
  readonly temporaries = new Set<string>();
  private pending: ObjectLiteral = {};
  private count = 0;

  constructor(
    readonly runner: QueryRunner,
    feature: string,
  ) {
    this.dialect = requireDialect(dataSourceOf(runner), feature);
    this.host = new SelectQueryBuilder(dataSourceOf(runner), runner);
  }

  /** A placeholder for the next statement. */
  readonly bind = (value: unknown, spread = ''): string => {
    const name = `soft_delete_${this.count++}`;
    this.pending[name] = value;
    return `:${spread}${name}`;
  };

  table(entity: EntityMetadata): string {
    return escapedTable(this.host, entity);
  }

  column(alias: string, name: string): string {
    return `${this.host.escape(alias)}.${this.host.escape(name)}`;
  }

  lock(lock: Lock): string {
    return lockClause(this.dialect, lock);
  }

  condition(match: Match): string {
    const { columns } = match;
    return 'source' in match
      ? `(${columns.join(', ')}) IN (${match.source})`
      : keyAmong(columns, match.keys, this.bind);
  }

  /** True for the rows of an entity's class, in a table that it may share with others. */
  isOfClass(entity: EntityMetadata, alias: string): string {
    const [column, values] = [entity.discriminatorColumn, classesOf(entity)];
    if (!column || !values) return '';
    return `${this.column(alias, column.databaseName)} IN (${this.bind(values, '...')})`;
  }

  updateSql(entity: EntityMetadata, match: Match, where: string, assignments: string): string {
    const table = this.table(entity);
    return 'source' in match
      ? joinedUpdate(this.dialect, { table, ...match, where }, assignments)
      : `UPDATE ${table} SET ${assignments} WHERE ${this.condition(match)} AND ${where}`;
  }

  deleteSql(entity: EntityMetadata, match: Match): string {
    const table = this.table(entity);
    return 'source' in match
      ? joinedDelete(this.dialect, { table, ...match, where: '1 = 1' })
      : `DELETE FROM ${table} WHERE ${this.condition(match)}`;
  }

  run(sql: string): Promise<QueryResult> {
    const parameters = Object.assign(this.pending, this.host.expressionMap.parameters);
    this.pending = {};
    this.count = 0;
    return this.runner.query(...boundQuery(this.host, sql, parameters), true);
  }

  /** Returns the number of rows, which TypeORM does not report for an INSERT on every driver. */
  async insert(sql: string): Promise<number> {
    const { affected } = await this.run(sql);
    const query = insertedCountQuery(this.dialect);
    return query ? Number((await this.rows(query))[0]?.count) : (affected ?? 0);
  }

  async rows(sql: string): Promise<ObjectLiteral[]> {
    return (await this.run(sql)).records as ObjectLiteral[];
  }
}

import {
  type EntityMetadata,
  type ObjectLiteral,
  type QueryResult,
  type QueryRunner,
  SelectQueryBuilder,
} from 'typeorm';
import { type Dialect, requireDialect } from '../dialects/dialect.js';
import {
  dropTemporary,
  insertedCountQuery,
  joinedDelete,
  joinedUpdate,
  type Lock,
  lockClause,
  rollbackDropsTemporaries,
} from '../dialects/set-statements.js';
import { scansRangesAtOnce } from '../dialects/ordering.js';
import { withCurrentSubqueries } from '../dialects/snapshots.js';
import { ignore } from '../sql/atomically.js';
import { type Bind, exactBinder } from '../sql/binders.js';
import { allOf, anyOf, isOfClass, keyAmong } from '../sql/conditions.js';
import type { Key } from '../sql/keys.js';
import { type Bound, type Lifts, madeWith } from '../statement-origins.js';
import { boundQuery } from '../typeorm/driver.js';
import { dataSourceOf, escapedTable, type Select } from '../typeorm/members.js';
import { familyOf } from '../typeorm/metadata/inheritance.js';
import { type Direction, isDue } from './assignments.js';
import type { End } from './graph.js';
import { TenantKeys } from './tenant-keys.js';

/** A piece of SQL. It is made anew for each statement, which then has its parameters. */
export type Sql = () => string;

/** The rows whose `columns` equal one of the keys, or a row that `source` selects, and that meet `only`. */
export type Match = { readonly columns: readonly string[]; readonly only?: string } & (
  { readonly keys: readonly Key[] } | { readonly source: string }
);

/** Few enough for the parameters and the depth of expression that every database takes. */
const KEYS_PER_STATEMENT = 500;

export function* chunksOf<T>(items: readonly T[]): Generator<T[]> {
  for (let start = 0; start < items.length; start += KEYS_PER_STATEMENT) {
    yield items.slice(start, start + KEYS_PER_STATEMENT);
  }
}

export interface Task {
  /** As an error names it. */
  readonly feature: string;
  /** The required scopes that the caller lifted. */
  readonly lifted: readonly string[];
  /** It changes no row, and so locks none. */
  readonly onlyReads?: boolean;
}

/** Writes and runs the statements of one cascade or purge, on one connection. */
export class Statements {
  readonly dialect: Dialect;
  /** Holds the parameters that last: those of the criteria and of the scopes. */
  readonly host: Select;
  /** A placeholder for the next statement. */
  readonly bind: Bind;
  /** The temporary tables that exist now. */
  readonly temporaries = new Set<string>();
  readonly tenants: TenantKeys;
  private pending: ObjectLiteral = {};
  private bound = 0;

  constructor(
    readonly runner: QueryRunner,
    readonly task: Task,
  ) {
    const { feature, lifted } = task;
    this.dialect = requireDialect(dataSourceOf(runner), feature);
    this.host = new SelectQueryBuilder(dataSourceOf(runner), runner);
    this.tenants = new TenantKeys(this.host, lifted);
    this.bind = exactBinder(this.dialect, (value, spread = '') => {
      const name = `soft_delete_${this.bound++}`;
      this.pending[name] = value;
      return `:${spread}${name}`;
    });
  }

  table(entity: EntityMetadata): string {
    return escapedTable(this.host, entity);
  }

  column(alias: string, name: string): string {
    return `${this.host.escape(alias)}.${this.host.escape(name)}`;
  }

  /** True for a row that has yet to be deleted, or restored. */
  isDue(table: EntityMetadata, direction: Direction): string {
    return isDue(table, direction, ({ databaseName }) =>
      this.column(table.tableName, databaseName),
    );
  }

  lock(lock: Lock): string {
    return this.task.onlyReads ? '' : lockClause(this.dialect, lock);
  }

  /** A condition of the app's, made to read what is committed now, as our own reads do. */
  current(condition: string): string {
    return withCurrentSubqueries(condition, this.lock('current'));
  }

  condition(match: Match): string {
    const { columns, only } = match;
    const among =
      'source' in match
        ? `(${columns.join(', ')}) IN (${match.source})`
        : keyAmong(columns, match.keys, this.bind);
    return only ? `${among} AND ${only}` : among;
  }

  /** True for the rows whose columns come after a key. */
  follows(columns: readonly string[], key: Key): string {
    if (!scansRangesAtOnce(this.dialect))
      return `(${columns.join(', ')}) > (${key.map((value) => this.bind(value)).join(', ')})`;
    const compare = (index: number, operator: string): string =>
      `${columns[index] ?? ''} ${operator} ${this.bind(key[index])}`;
    const cases = columns.map((_, last) =>
      columns
        .slice(0, last + 1)
        .map((__, index) => compare(index, index < last ? '=' : '>'))
        .join(' AND '),
    );
    // The first test gives the index a place to start.
    return allOf([compare(0, '>='), anyOf(cases)]);
  }

  /** True for the rows of the classes that one end of an edge is about. */
  isAt({ table, classes, withUnknown }: End, alias: string): string {
    if (!classes || !table.discriminatorColumn) return '';
    const column = this.column(alias, table.discriminatorColumn.databaseName);
    const listed = withUnknown ? familyOf(table).filter((one) => !classes.includes(one)) : classes;
    const values = listed.map(({ discriminatorValue }) => discriminatorValue);
    const isListed = `${column} IN (${this.bind(values, '...')})`;
    return withUnknown ? `(${column} IS NULL OR NOT (${isListed}))` : isListed;
  }

  isOfClass(entity: EntityMetadata, alias: string): string {
    return isOfClass(this.host, this.bind, entity, alias);
  }

  updateSql(entity: EntityMetadata, match: Match, where: string, assignments: string): string {
    const table = this.table(entity);
    return 'source' in match
      ? joinedUpdate(
          this.dialect,
          { table, ...match, where: allOf([match.only, where]) },
          assignments,
        )
      : `UPDATE ${table} SET ${assignments} WHERE ${this.condition(match)} AND ${where}`;
  }

  deleteSql(entity: EntityMetadata, match: Match): string {
    const table = this.table(entity);
    return 'source' in match
      ? joinedDelete(this.dialect, { table, ...match, where: allOf([match.only, '1 = 1']) })
      : `DELETE FROM ${table} WHERE ${this.condition(match)}`;
  }

  /** The text with the parameters that it has been given since the last statement. */
  finish(sql: string): Bound {
    const parameters = Object.assign(this.pending, this.host.expressionMap.parameters);
    this.pending = {};
    this.bound = 0;
    return boundQuery(this.host, sql, parameters);
  }

  /** A statement with the app's criteria is given their `lifts`, so that row-level security binds it. */
  run(sql: string, lifts: Lifts = 'all'): Promise<QueryResult> {
    return this.runner.query(...madeWith(lifts, this.finish(sql)), true);
  }

  /** Returns the number of rows, which TypeORM does not report for an INSERT on every driver. */
  async insert(sql: string, lifts?: Lifts): Promise<number> {
    const { affected } = await this.run(sql, lifts);
    const query = insertedCountQuery(this.dialect);
    return query ? Number((await this.rows(query))[0]?.count) : (affected ?? 0);
  }

  /** How many rows `rest` finds, which begins with FROM and may end with a lock. */
  async count(rest: string): Promise<number> {
    const [row] = await this.rows(
      `SELECT COUNT(*) AS total FROM (SELECT 1 AS one ${rest}) scope_rows`,
    );
    return Number(row?.total);
  }

  /** Drops the temporary tables, but for these. */
  async tidy(kept: readonly (string | undefined)[] = []): Promise<void> {
    for (const name of this.temporaries) {
      if (kept.includes(name)) continue;
      await this.run(dropTemporary(this.dialect, name));
      this.temporaries.delete(name);
    }
  }

  /** For use inside {@link atomically}. It leaves no temporary table on the connection. */
  async tidily<T>(body: () => Promise<T>): Promise<T> {
    try {
      const result = await body();
      await this.tidy();
      return result;
    } catch (error) {
      if (!rollbackDropsTemporaries(this.dialect)) await this.tidy().catch(ignore);
      throw error;
    }
  }

  async rows(sql: string, lifts?: Lifts): Promise<ObjectLiteral[]> {
    return (await this.run(sql, lifts)).records as ObjectLiteral[];
  }
}

export function withStatements<T>(
  runner: QueryRunner,
  task: Task,
  body: (sql: Statements) => Promise<T>,
): Promise<T> {
  const sql = new Statements(runner, task);
  return sql.tidily(() => body(sql));
}

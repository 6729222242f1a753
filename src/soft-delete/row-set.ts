import type { EntityMetadata, ObjectLiteral } from 'typeorm';
import {
  analyzeTemporary,
  createTemporary,
  dropTemporary,
  indexTemporary,
  type Lock,
  shareTemporary,
} from '../dialects/set-statements.js';
import { exactValue } from '../dialects/values/dates.js';
import { Digits, exactKey } from '../dialects/values/key-literals.js';
import { valueKindOf } from '../dialects/values/value-kinds.js';
import { isPoliced } from '../scopes/filter/index.js';
import { nextId } from '../shared-state.js';
import { type Key, keyText } from '../sql/keys.js';
import type { Lifts } from '../statement-origins.js';
import { type Column, dataSourceOf } from '../typeorm/members.js';
import type { Match, Sql, Statements } from './statements.js';

/** The most keys that a set holds in memory. Most deletions stay below it and create nothing. */
const IN_MEMORY = 1000;
const WORTH_STATISTICS = 8000;

export interface AddOptions {
  readonly lock?: Lock;
  /** An ORDER BY clause, and the most rows to take in that order. */
  readonly order?: string;
  readonly limit?: number | undefined;
  /** Set if the condition has the app's own criteria. */
  readonly lifts?: Lifts;
}

/**
 * Some rows of a table, by primary key: in memory while they are few, and then in a temporary table.
 * MySQL cannot open such a table twice in one statement, so no statement may use a set twice.
 */
export class RowSet {
  private readonly keys = new Map<string, Key>();
  /** The name of its table, once it has one. */
  temporary: string | undefined;
  /** May count a row twice. */
  private inTemporary = 0;

  constructor(
    private readonly sql: Statements,
    readonly table: EntityMetadata,
  ) {}

  get size(): number {
    return this.keys.size + this.inTemporary;
  }

  /** The size, with each row counted once. */
  async count(): Promise<number> {
    if (!this.temporary) return this.keys.size;
    const names = this.names().join(', ');
    return this.sql.count(`FROM (SELECT DISTINCT ${names} FROM ${this.temporary}) scope_keys`);
  }

  private get key(): readonly Column[] {
    return this.sql.tenants.keyOf(this.table);
  }

  /** Compares some columns with the set. */
  matchOn(columns: readonly string[], only: string): Match {
    return this.temporary
      ? { columns, only, source: `SELECT ${this.names().join(', ')} FROM ${this.temporary}` }
      : { columns, only, keys: [...this.keys.values()] };
  }

  match(alias = this.table.tableName): Match {
    return this.matchOn(this.keyColumns(alias), this.sql.tenants.condition(this.table, alias));
  }

  has(alias?: string): string {
    return this.sql.condition(this.match(alias));
  }

  lacks(alias?: string): string {
    if (this.size === 0) return '';
    if (!this.temporary) return `NOT (${this.has(alias)})`;
    // PostgreSQL's NOT IN turns quadratic once the set outgrows its working memory.
    const same = this.keyColumns(alias).map((column, index) => `scope_${index} = ${column}`);
    return `NOT EXISTS (SELECT 1 FROM ${this.temporary} WHERE ${same.join(' AND ')})`;
  }

  /** Adds the rows that meet a condition, in which the table goes by its own name. */
  async add(
    where: Sql,
    { lock = 'current', order = '', limit, lifts }: AddOptions = {},
  ): Promise<void> {
    const { sql, table } = this;
    const rest = (most: number | undefined): string =>
      `FROM ${sql.table(table)} WHERE ${where()}${order}${most ? ` LIMIT ${most}` : ''}${sql.lock(lock)}`;

    if (!this.temporary) {
      const room = IN_MEMORY - this.keys.size;
      const keys = await this.read(rest(Math.min(room + 1, limit ?? Infinity)), lifts);
      if (keys.length <= room) {
        for (const key of keys) this.keys.set(keyText(this.key, key), key);
        return;
      }
    }
    const temporary = this.temporary ?? (await this.spill());
    // The package's role has made the table, and the app's is to fill it.
    if (lifts && isPoliced(sql.host)) await sql.run(shareTemporary(temporary));
    await this.insert(temporary, rest(limit), lifts);
  }

  /** Adds rows that are known to exist, at most a thousand. */
  async addKeys(keys: readonly Key[]): Promise<void> {
    const other = new RowSet(this.sql, this.table);
    for (const key of keys) other.keys.set(keyText(this.key, key), key);
    await this.absorb(other);
  }

  /** Saves reading keys into memory that are known not to fit. */
  async makeRoomFor(count: number): Promise<void> {
    if (!this.temporary && this.keys.size + count > IN_MEMORY) await this.spill();
  }

  async absorb(other: RowSet): Promise<void> {
    if (other.size === 0) return;
    if (!this.temporary && !other.temporary && this.size + other.size <= IN_MEMORY) {
      for (const [text, key] of other.keys) this.keys.set(text, key);
      return;
    }
    const temporary = this.temporary ?? (await this.spill());
    await this.insert(temporary, other.from());
  }

  /** All its keys, a thousand at a time. Their rows need not exist any more. */
  async *batches(): AsyncGenerator<Key[]> {
    const { sql, temporary } = this;
    if (!temporary) {
      if (this.keys.size > 0) yield [...this.keys.values()];
      return;
    }
    const columns = this.names().map((name) => `${temporary}.${name}`);
    const list = columns.join(', ');
    let last: Key | undefined;
    do {
      const where = last ? ` WHERE ${sql.follows(columns, last)}` : '';
      const rest = `FROM ${temporary}${where} GROUP BY ${list} ORDER BY ${list} LIMIT ${IN_MEMORY}`;
      const keys = await this.read(rest, undefined, columns);
      if (keys.length > 0) yield keys;
      last = keys[IN_MEMORY - 1];
    } while (last);
  }

  /** One of its keys as an entity holds it. */
  idOf(key: Key): ObjectLiteral {
    const { driver } = dataSourceOf(this.table);
    const id = {};
    this.key.forEach((column, index) => {
      const read = key[index] instanceof Digits ? key[index].toString() : key[index];
      const value = valueKindOf(column) === 'float' ? Number(read) : read;
      column.setEntityValue(id, driver.prepareHydratedValue(value, column));
    });
    return id;
  }

  async dispose(): Promise<void> {
    if (!this.temporary || !this.sql.temporaries.delete(this.temporary)) return;
    await this.sql.run(dropTemporary(this.sql.dialect, this.temporary));
  }

  keyColumns(alias = this.table.tableName): string[] {
    return this.key.map(({ databaseName }) => this.sql.column(alias, databaseName));
  }

  /** Selects the keys that `rest` finds, which begins with FROM. */
  async read(rest: string, lifts?: Lifts, columns = this.keyColumns()): Promise<Key[]> {
    const { dialect } = this.sql;
    const list = this.key.map(
      (column, index) => `${exactValue(dialect, column, columns[index] ?? '')} AS scope_${index}`,
    );
    const rows = await this.sql.rows(`SELECT ${list.join(', ')} ${rest}`, lifts);
    return rows.map((row) =>
      exactKey(
        dialect,
        this.key,
        this.names().map((name): unknown => row[name]),
      ),
    );
  }

  private names(): string[] {
    return this.key.map((_, index) => `scope_${index}`);
  }

  private from(): string {
    return `FROM ${this.sql.table(this.table)} WHERE ${this.has()}${this.sql.lock('current')}`;
  }

  private async insert(temporary: string, rest: string, lifts?: Lifts): Promise<void> {
    const { sql } = this;
    const before = this.inTemporary;
    const list = this.keyColumns().join(', ');
    const into = `${temporary} (${this.names().join(', ')})`;
    this.inTemporary += await sql.insert(`INSERT INTO ${into} SELECT ${list} ${rest}`, lifts);
    if (before === 0 && this.inTemporary > 0)
      for (const statement of indexTemporary(sql.dialect, temporary, this.names().join(', ')))
        await sql.run(statement);
    if (this.inTemporary <= Math.max(before * 2, WORTH_STATISTICS)) return;
    for (const statement of analyzeTemporary(sql.dialect, temporary)) await sql.run(statement);
  }

  private async spill(): Promise<string> {
    const { sql } = this;
    const name = `scopekit_rows_${nextId()}`;
    const list = this.keyColumns().map((column, index) => `${column} AS scope_${index}`);
    const empty = `SELECT ${list.join(', ')} FROM ${sql.table(this.table)} WHERE 0 = 1`;
    sql.temporaries.add(name);
    for (const statement of createTemporary(sql.dialect, name, this.names().join(', '), empty)) {
      await sql.run(statement);
    }
    if (this.keys.size > 0) await this.insert(name, this.from());
    this.keys.clear();
    return (this.temporary = name);
  }
}

/** A set for each table. */
export class RowSets extends Map<EntityMetadata, RowSet> {
  constructor(private readonly sql: Statements) {
    super();
  }

  of(table: EntityMetadata): RowSet {
    const set = this.get(table) ?? new RowSet(this.sql, table);
    this.set(table, set);
    return set;
  }

  filled(): RowSet[] {
    return [...this.values()].filter(({ size }) => size > 0);
  }
}

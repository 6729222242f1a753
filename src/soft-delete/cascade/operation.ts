import type { EntityMetadata, QueryResult } from 'typeorm';
import type { Sight } from '../../dialects/catalog/stored-tables.js';
import type { Choices } from '../../scopes/choose/index.js';
import { allOf } from '../../sql/conditions.js';
import { deleterValues, type Direction, markAssignments } from '../assignments.js';
import { boundaryFilter } from '../boundary-filter.js';
import { unchangeableRows } from '../errors.js';
import {
  type Cascade,
  type Edge,
  edgesInto,
  isPlainLeaf,
  restrictionsOf,
  reversed,
  timeOf,
} from '../graph.js';
import { failOnNewerRows } from '../newer-rows.js';
import { lockParents } from '../restrict/checks.js';
import { type AddOptions, type RowSet, RowSets } from '../row-set.js';
import type { Match, Sql, Statements } from '../statements.js';
import { across } from '../walk.js';

/** Rows that the caller named. */
export interface Roots extends AddOptions {
  readonly table: EntityMetadata;
  readonly where: Sql;
}

/** What a cascading soft delete and its restore have in common. */
export class Operation {
  readonly roots: RowSets;
  /** Appended to the UPDATE of the roots. */
  returning = '';
  /** Whether a subscriber is to learn the rows that change in a table. */
  isWatched: (table: EntityMetadata) => boolean = () => false;
  /** The listed rows that were changed, but for those in `except`. */
  written: { listed: RowSets; except?: RowSets | undefined };
  private readonly boundaries = new Map<EntityMetadata, string>();

  constructor(
    readonly sql: Statements,
    readonly cascade: Cascade,
    readonly direction: Direction,
    /** The required scopes that the caller lifted. Half a cascade would be worse than a wide one. */
    private readonly lifted: Choices['lifted'],
    private readonly sight: Sight,
  ) {
    this.roots = new RowSets(sql);
    this.written = { listed: this.roots };
  }

  markOf(table: EntityMetadata): string {
    return this.sql.column(table.tableName, timeOf(table).column.databaseName);
  }

  /** True for a row that this operation would change. */
  isDue(table: EntityMetadata): string {
    return this.sql.isDue(table, this.direction);
  }

  /** What a row must meet to be taken across an edge, beside belonging to its parent. */
  mayTake({ to: { table } }: Edge): string {
    return allOf([this.isDue(table), this.boundaryOf(table)]);
  }

  /** Whether the rows across an edge can be updated without being listed first. */
  isDirect({ to: { table } }: Edge): boolean {
    return (
      isPlainLeaf(this.cascade, table) &&
      !this.roots.has(table) &&
      !this.isWatched(table) &&
      restrictionsOf(table).length === 0 &&
      // MySQL would refuse a scope that reads the updated table.
      !/\bselect\b/i.test(this.boundaryOf(table))
    );
  }

  /** Locks are always taken from the parent down, so that operations on one tree take turns. */
  async lockRoots(named: readonly Roots[]): Promise<void> {
    const { sql, cascade } = this;
    for (const { table, where, ...options } of named) {
      const due: Sql = () => allOf([where(), this.isDue(table)]);
      // Its parent's operations do not lock a plain leaf before they read it.
      const above = isPlainLeaf(cascade, table) ? edgesInto(cascade, table) : [];
      const restricting = cascade.restrictions.filter(
        ({ to }) => to.table === table && this.direction === 'restore',
      );
      const unlocked = new RowSets(sql).of(table);
      if (above.length + restricting.length > 0)
        await unlocked.add(due, { ...options, lock: 'none' });
      if (unlocked.size > 0) {
        for (const edge of above) await this.lockAcross(reversed(edge), unlocked, 'share');
        for (const edge of restricting)
          await lockParents(sql, edge, () => across(sql, reversed(edge), unlocked));
      }
      await this.roots.of(table).add(due, { ...options, lock: 'update' });
    }
  }

  /** Locks all the rows across an edge, deleted or not, and returns their count and a `summary` of their marks. */
  async lockAcross(
    edge: Edge,
    near: RowSet,
    lock: NonNullable<AddOptions['lock']>,
    summary: (mark: string) => string = () => 'NULL',
  ): Promise<{ count: number; summary: unknown }> {
    const { sql } = this;
    const { table } = edge.to;
    const where = sql.condition(across(sql, edge, near));
    const marks = `SELECT ${this.markOf(table)} AS scope_mark FROM ${sql.table(table)} WHERE ${where}${sql.lock(lock)}`;
    const [row] = await sql.rows(
      `SELECT COUNT(*) AS total, ${summary('scope_mark')} AS summary FROM (${marks}) scope_marks`,
    );
    return { count: Number(row?.total), summary: row?.summary };
  }

  /** Fails if the listed rows have children or parents that the transaction cannot reach as they are now. */
  async assertReachesAll(taken: RowSets): Promise<void> {
    const { sql, cascade, sight } = this;
    if (sight.hasSnapshot) {
      await failOnNewerRows(sql, { edges: cascade.edges, reach: across }, taken, sight);
      // Locking a parent fails if it was deleted or restored since the snapshot.
      for (const set of taken.filled()) {
        const parents = edgesInto(cascade, set.table);
        for (const edge of parents.length > 1 ? parents : [])
          await this.lockAcross(reversed(edge), set, 'share');
      }
    }
    for (const edge of cascade.edges) {
      const [near, table] = [taken.of(edge.from.table), sql.table(edge.to.table)];
      if (near.size === 0 || !sight.secured.has(table)) continue;
      const mark = this.direction === 'restore' ? 'same' : undefined;
      const due = (): string =>
        `FROM ${table} WHERE ${allOf([sql.condition(across(sql, edge, near, mark)), this.mayTake(edge)])}`;
      // A locking read leaves out the rows that a policy lets the role see but not update.
      const changeable = await sql.count(due() + sql.lock('update'));
      if ((await sql.count(due())) > changeable) throw unchangeableRows(edge);
    }
  }

  /** Marks rows, with a cascade's date if there is one, or unmarks them, and moves their version and update date as TypeORM does. */
  update(
    table: EntityMetadata,
    match: Match,
    where: string,
    mark?: string,
    suffix = '',
  ): Promise<QueryResult> {
    const { sql } = this;
    const name = ({ databaseName }: { databaseName: string }): string =>
      sql.host.escape(databaseName);
    const { versionColumn, updateDateColumn } = table;
    const assignments = [
      markAssignments(
        table,
        this.direction,
        mark === undefined ? undefined : (): string => sql.bind(mark),
      ),
      ...deleterValues(table, this.direction).map(
        ([column, value]) => `${name(column)} = ${value === null ? 'NULL' : sql.bind(value)}`,
      ),
      ...(versionColumn ? [`${name(versionColumn)} = ${name(versionColumn)} + 1`] : []),
      ...(updateDateColumn ? [`${name(updateDateColumn)} = CURRENT_TIMESTAMP`] : []),
    ];
    return sql.run(sql.updateSql(table, match, where, assignments.join(', ')) + suffix);
  }

  /** Updates the roots and then the other listed rows. Returns the result for the first roots. */
  async updateListed(
    listed: RowSets,
    { mark, except }: { mark?: string; except?: RowSets } = {},
  ): Promise<QueryResult | undefined> {
    this.written = { listed, except };
    const results: QueryResult[] = [];
    for (const set of this.roots.values()) {
      results.push(
        await this.update(set.table, set.match(), this.isDue(set.table), mark, this.returning),
      );
    }
    for (const set of listed.filled()) {
      const { table } = set;
      if (set.size === this.roots.get(table)?.size) continue;
      await this.update(
        table,
        set.match(),
        allOf([this.isDue(table), except?.get(table)?.lacks()]),
        mark,
      );
    }
    return results[0];
  }

  /** The rows of a listed table that have been deleted or restored. */
  async changedIn(table: EntityMetadata): Promise<RowSet> {
    const [listed, except] = [this.written.listed.of(table), this.written.except?.get(table)];
    if (!except?.size) return listed;
    const changed = new RowSets(this.sql).of(table);
    await changed.add(() => allOf([listed.has(), except.lacks()]));
    return changed;
  }

  private boundaryOf(table: EntityMetadata): string {
    const filter = this.boundaries.get(table) ?? boundaryFilter(this.sql, table, this.lifted);
    this.boundaries.set(table, filter);
    return filter;
  }
}

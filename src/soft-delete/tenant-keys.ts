import type { EntityMetadata, QueryRunner } from 'typeorm';
import { refuseSharedLinks } from '../boundaries/index.js';
import {
  type Current,
  currentAt,
  keyLevelsOf,
  type Level,
  levelsBesideKey,
  levelsOf,
  outermostLevel,
  testsAt,
} from '../boundaries/tenant/index.js';
import { currentFrame } from '../context.js';
import { type Choices, isLifted, noChoices } from '../scopes/choose/index.js';
import { scopesOf } from '../scopes/declare/index.js';
import { type Bind, binderOn } from '../sql/binders.js';
import { type Column, escapedColumn, type Select } from '../typeorm/members.js';
import { isBlank } from '../values.js';
import type { Edge, End } from './graph.js';

/**
 * Keeps the statements of one cascade or purge to the rows of the tenant that it works for. Tables may be
 * split by tenant, and each tenant may then have a row with the same id.
 */
export class TenantKeys {
  private readonly currents = new Map<EntityMetadata, Current | undefined>();
  private readonly inKey = new Map<EntityMetadata, readonly Level[]>();
  private readonly conditions = new Map<string, string>();
  private readonly bind: Bind;

  constructor(
    private readonly host: Select,
    private readonly lifted: Choices['lifted'],
  ) {
    this.bind = binderOn(host, 'soft_delete_tenant_');
  }

  /** Reads the keys of these tables from the database. Inside one tenant, only a purge depends on them. */
  async learn(
    runner: QueryRunner,
    tables: Iterable<EntityMetadata>,
    always = false,
  ): Promise<void> {
    for (const table of tables) {
      await refuseSharedLinks(runner, table);
      const isSettled = levelsBesideKey(table).every((level) => this.isOne(table, level));
      if (this.inKey.has(table) || (isSettled && !always)) continue;
      const found = await keyLevelsOf(runner, table);
      this.inKey.set(
        table,
        found.flatMap(({ level, isNullable }) => (isNullable ? [] : level)),
      );
    }
  }

  /** The columns that tell the rows of a table apart, among those that are in reach. */
  keyOf(table: EntityMetadata): readonly Column[] {
    return [...table.primaryColumns, ...this.open(table).map(({ column }) => column)];
  }

  /** An edge that leads to no other tenant's row with the same key. */
  exact(edge: Edge): Edge {
    const [keyed, holder] = edge.isFromHolder ? [edge.to, edge.from] : [edge.from, edge.to];
    const pairs = this.open(keyed.table).flatMap((level) => {
      const [own, other] = [level.column.databaseName, ownColumn(holder.table, level)];
      return other && !keyed.columns.includes(own) ? { own, other } : [];
    });
    if (pairs.length === 0) return edge;
    const wider = (end: End): End => ({
      ...end,
      columns: [...end.columns, ...pairs.map(({ own, other }) => (end === keyed ? own : other))],
    });
    return { ...edge, from: wider(edge.from), to: wider(edge.to) };
  }

  /** True for the tenant's rows of a table. Empty if it has no column for one, or none is in force. */
  condition(table: EntityMetadata, alias: string): string {
    const current = this.currentOf(table);
    return current
      ? this.holds(current, escapedColumn(this.host, alias, current.level.column))
      : '';
  }

  /** The same for rows that refer to `target`, if those of no other tenant can. `table` is their entity. */
  ofReferrers(
    key: { target: EntityMetadata; columns: readonly string[]; referenced: readonly string[] },
    alias: string,
    table?: EntityMetadata,
  ): string {
    const current = this.currentOf(key.target);
    if (!current || current.level.shared) return '';
    const { level } = current;
    const isInKey = table && this.inKey.get(key.target)?.includes(level);
    const name =
      key.columns[key.referenced.indexOf(level.column.databaseName)] ??
      (isInKey ? ownColumn(table, level) : undefined);
    return name ? this.holds(current, `${this.host.escape(alias)}.${this.host.escape(name)}`) : '';
  }

  private holds(current: Current, column: string): string {
    const id = `${current.level.scope.id} ${current.level.entity.tablePath} ${column}`;
    const way = { from: '', where: [], columns: [column] };
    const writer = { host: this.host, bind: this.bind };
    const condition = this.conditions.get(id) ?? testsAt(writer, way, [current], 'read').join();
    this.conditions.set(id, condition);
    return condition;
  }

  private open(table: EntityMetadata): Level[] {
    return (this.inKey.get(table) ?? []).filter((level) => !this.isOne(table, level));
  }

  private isOne(table: EntityMetadata, level: Level): boolean {
    const current = this.currentOf(table);
    return current?.level === level && current.one !== undefined;
  }

  private currentOf(table: EntityMetadata): Current | undefined {
    if (this.currents.has(table)) return this.currents.get(table);
    const [level, frame] = [outermostLevel(table), currentFrame()];
    const isInForce =
      level &&
      !level.through &&
      scopesOf(table).defaults.some(({ scope, exempts }) => scope === level.scope && !exempts) &&
      !isLifted(level.scope, { ...noChoices(table), lifted: this.lifted }, frame) &&
      !isBlank(frame.context[level.contextKey]);
    return this.currents.set(table, isInForce ? currentAt(level) : undefined).get(table);
  }
}

/** The name of the column in which a table holds a level of that name. */
export function ownColumn(table: EntityMetadata, { name }: Level): string | undefined {
  return levelsOf(table).find((level) => level.name === name && !level.through)?.column
    .databaseName;
}

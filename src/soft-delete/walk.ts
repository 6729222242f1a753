import type { Lock } from '../dialects/set-statements.js';
import { comparable, converted } from '../dialects/values/mark-times.js';
import { allOf } from '../sql/conditions.js';
import { type Edge, timeOf } from './graph.js';
import { type RowSet, RowSets } from './row-set.js';
import type { Match, Sql, Statements } from './statements.js';

export const NEAR = 'scope_near';

/**
 * The rows at the far end of an edge that belong to a set at its near end. `same` keeps those that
 * were deleted with their near row, and `offered` selects that row's mark as `scope_mark`.
 */
export function across(
  sql: Statements,
  { from, to }: Edge,
  near: RowSet,
  mark?: 'same' | 'offered',
): Match {
  const columns = to.columns.map((name) => sql.column(to.table.tableName, name));
  const keys = sql.tenants.keyOf(from.table).map(({ databaseName }) => databaseName);
  const isOfClass = sql.isAt(from, NEAR);
  const key = { target: from.table, columns: to.columns, referenced: from.columns };
  const only = allOf([
    sql.isAt(to, to.table.tableName),
    sql.tenants.condition(to.table, to.table.tableName) ||
      sql.tenants.ofReferrers(key, to.table.tableName),
  ]);
  if (!mark && !isOfClass && keys.join() === from.columns.join())
    return near.matchOn(columns, only);

  const list = from.columns.map((name, index) => `${sql.column(NEAR, name)} AS scope_${index}`);
  if (mark) {
    const [own, other] = [timeOf(from.table), timeOf(to.table)];
    const nearMark = sql.column(NEAR, own.column.databaseName);
    const farMark = sql.column(to.table.tableName, other.column.databaseName);
    if (mark === 'offered')
      list.push(`${converted(sql.dialect, own, other, nearMark)} AS scope_mark`);
    else {
      list.push(`${comparable(sql.dialect, own, other, nearMark)} AS scope_${list.length}`);
      columns.push(comparable(sql.dialect, other, own, farMark));
    }
  }
  const table = `${sql.table(from.table)} ${sql.host.escape(NEAR)}`;
  const where = allOf([near.has(NEAR), isOfClass]);
  return {
    columns,
    only,
    source: `SELECT ${list.join(', ')} FROM ${table} WHERE ${where}${sql.lock('current')}`,
  };
}

/** The same with the rows of other tenants, as far as those can refer to the set. */
export function referringTo(sql: Statements, edge: Edge, near: RowSet): Match {
  const { from, to } = edge;
  const key = { target: from.table, columns: to.columns, referenced: from.columns };
  const { tableName } = to.table;
  const only = allOf([sql.isAt(to, tableName), sql.tenants.ofReferrers(key, tableName, to.table)]);
  return { ...across(sql, edge, near), only };
}

/**
 * Follows the edges from `start`, one level at a time, until no new row turns up, and adds what it
 * finds to `found`. `step` gives the condition for the rows to take across an edge.
 */
export async function walk(
  sql: Statements,
  plan: {
    edges: readonly Edge[];
    start: RowSets;
    found: RowSets;
    lock?: Lock;
    /** Of the rows that were just found, those to go on from. */
    onwards?: ((set: RowSet) => Promise<RowSet>) | undefined;
  },
  step: (edge: Edge, near: RowSet, far: RowSet) => Promise<Sql> | Sql,
): Promise<void> {
  const { edges, start, found, lock, onwards } = plan;
  for (let level = start; level.filled().length > 0;) {
    const next = new RowSets(sql);
    const nears = new RowSets(sql);
    for (const set of level.filled()) nears.set(set.table, (await onwards?.(set)) ?? set);
    for (const edge of edges) {
      const near = nears.get(edge.from.table);
      if (!near?.size) continue;
      const { table } = edge.to;
      const where = await step(edge, near, next.of(table));
      await next.of(table).add(() => allOf([where(), found.of(table).lacks()]), { lock });
    }

    for (const set of nears.values()) if (set !== level.get(set.table)) await set.dispose();
    for (const set of level.values()) {
      if (level !== start && found.get(set.table) !== set) await set.dispose();
    }
    for (const set of next.filled()) {
      const { table } = set;
      const refersToItself = edges.some(
        ({ from, to }) => from.table === table && to.table === table,
      );
      // Taking the set over saves a copy, but a self-reference would then use it twice at once.
      if (found.of(table).size === 0 && !refersToItself) found.set(table, set);
      else await found.of(table).absorb(set);
    }
    level = next;
  }
}

export async function copyOf(sql: Statements, sets: RowSets): Promise<RowSets> {
  const copy = new RowSets(sql);
  for (const set of sets.filled()) await copy.of(set.table).absorb(set);
  return copy;
}

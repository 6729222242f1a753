import type { EntityMetadata } from 'typeorm';
import { allOf } from '../scopes/conditions.js';
import { type Edge, reachable, reversed } from './graph.js';
import type { References } from './references.js';
import { RowSet, RowSets } from './row-set.js';
import type { Sql, Statements } from './statements.js';
import { across, copyOf, walk } from './walk.js';

const REFERRER = 'scope_referrer';

export interface Batch {
  readonly sql: Statements;
  readonly references: References;
  /** True for a row of the table that was deleted long enough ago, inside the boundaries. */
  readonly isOld: (table: EntityMetadata) => string;
}

export interface BatchResult {
  readonly purged: Map<EntityMetadata, number>;
  readonly skipped: RowSet;
  readonly referrers: Set<string>;
}

/** Removes the roots with all that refers to them. A root that cannot go keeps its whole tree. */
export async function purgeBatch(batch: Batch, roots: RowSet): Promise<BatchResult> {
  const { sql } = batch;
  const start = new RowSets(sql).set(roots.table, roots);
  let doomed = await withOldReferrers(batch, start, new RowSets(sql));
  const { kept, referrers } = await stillReferredTo(batch, doomed);

  const skipped = new RowSet(sql, roots.table);
  if (kept.filled().length > 0) {
    const stay = kept.of(roots.table);
    const free = new RowSets(sql);
    await skipped.add(() => allOf([roots.has(), stay.has()]));
    await free.of(roots.table).add(() => allOf([roots.has(), stay.lacks()]));
    doomed = await withOldReferrers(batch, free, kept);
  }
  return { purged: await remove(batch, doomed), skipped, referrers };
}

async function withOldReferrers(
  { sql, references, isOld }: Batch,
  start: RowSets,
  except: RowSets,
): Promise<RowSets> {
  const found = await copyOf(sql, start);
  const edges = [...references.rows, ...references.owned].filter(
    ({ to }) => to.table.deleteDateColumn,
  );
  await walk(sql, { edges, start, found, lock: 'update' }, (edge, near) => () => {
    const { table } = edge.to;
    return allOf([sql.condition(across(sql, edge, near)), isOld(table), except.of(table).lacks()]);
  });
  return found;
}

/** Whether a row of `escapedTable` that meets `where` refers to the row at hand. */
function isReferredTo(
  sql: Statements,
  key: {
    target: EntityMetadata;
    escapedTable: string;
    columns: readonly string[];
    referenced: readonly string[];
  },
  where = '',
): string {
  const same = key.columns.map(
    (name, index) =>
      `${sql.column(REFERRER, name)} = ${sql.column(key.target.tableName, key.referenced[index] ?? '')}`,
  );
  const from = `${key.escapedTable} ${sql.host.escape(REFERRER)}`;
  return `EXISTS (SELECT 1 FROM ${from} WHERE ${allOf([...same, where])}${sql.lock('current')})`;
}

function keyOfEdge(sql: Statements, { from, to }: Edge): Parameters<typeof isReferredTo>[1] {
  return {
    target: from.table,
    escapedTable: sql.table(to.table),
    columns: to.columns,
    referenced: from.columns,
  };
}

/** The candidates that a row outside them refers to, directly or through other candidates. */
async function stillReferredTo(
  { sql, references }: Batch,
  candidates: RowSets,
): Promise<{ kept: RowSets; referrers: Set<string> }> {
  const direct = new RowSets(sql);
  const referrers = new Set<string>();
  const keep = async (name: string, table: EntityMetadata, where: Sql): Promise<void> => {
    const found = new RowSet(sql, table);
    await found.add(where);
    if (found.size > 0) referrers.add(name);
    await direct.of(table).absorb(found);
  };

  for (const edge of references.rows) {
    const [near, far] = [candidates.of(edge.from.table), candidates.of(edge.to.table)];
    if (near.size === 0) continue;
    const outside = new RowSet(sql, far.table);
    if (far === near) await outside.absorb(far);
    const others = far === near ? outside : far;
    await keep(edge.name, near.table, () =>
      allOf([near.has(), isReferredTo(sql, keyOfEdge(sql, edge), others.lacks(REFERRER))]),
    );
  }
  for (const key of references.unmapped) {
    const near = candidates.of(key.target);
    if (near.size > 0)
      await keep(key.name, near.table, () => allOf([near.has(), isReferredTo(sql, key)]));
  }

  const kept = await copyOf(sql, direct);
  const edges = references.rows.map(reversed).filter(({ to }) => candidates.of(to.table).size > 0);
  await walk(
    sql,
    { edges, start: direct, found: kept },
    (edge, near) => () =>
      allOf([sql.condition(across(sql, edge, near)), candidates.of(edge.to.table).has()]),
  );
  return { kept, referrers };
}

/** Removes links, then the rows that nothing refers to any more, until none is left. */
async function remove(
  { sql, references }: Batch,
  doomed: RowSets,
): Promise<Map<EntityMetadata, number>> {
  const sets = doomed.filled().reverse();
  const { broadcaster } = sql.runner;
  for (const { table } of sets) await broadcaster.broadcast('BeforeRemove', table);

  const isDoomed = (table: EntityMetadata): boolean => doomed.of(table).size > 0;
  for (const edge of references.junctions.filter(({ from }) => isDoomed(from.table))) {
    await sql.run(sql.deleteSql(edge.to.table, across(sql, edge, doomed.of(edge.from.table))));
  }
  const inner = references.rows.filter(
    ({ from, to }) => isDoomed(from.table) && isDoomed(to.table),
  );
  const edges = await breakCycles(sql, inner, doomed);

  const purged = new Map<EntityMetadata, number>();
  const removeRows = async (set: RowSet): Promise<number> => {
    const { affected = 0 } = await sql.run(sql.deleteSql(set.table, set.match()));
    purged.set(set.table, (purged.get(set.table) ?? 0) + affected);
    return affected;
  };
  for (let left = sets; left.length > 0;) {
    const waits = (set: RowSet): Edge[] =>
      edges.filter(
        ({ from, to }) => from.table === set.table && left.some(({ table }) => table === to.table),
      );
    const free = left.filter((set) => waits(set).length === 0);
    for (const set of free) await removeRows(set);

    let peeled = 0;
    for (const set of free.length > 0 ? [] : left) {
      const leaves = new RowSet(sql, set.table);
      await leaves.add(() =>
        allOf([
          set.has(),
          ...waits(set).map((edge) => `NOT ${isReferredTo(sql, keyOfEdge(sql, edge))}`),
        ]),
      );
      if (leaves.size > 0) peeled += await removeRows(leaves);
      await leaves.dispose();
    }
    if (free.length === 0 && peeled === 0) {
      // What remains is a ring of keys that cannot be null, which only the database can allow.
      for (const set of left) await removeRows(set);
      break;
    }
    left = left.filter((set) => !free.includes(set));
  }

  for (const { table } of sets) await broadcaster.broadcast('AfterRemove', table);
  return purged;
}

/** Clears the nullable keys by which doomed rows may refer to each other in a circle. Returns the rest. */
async function breakCycles(
  sql: Statements,
  edges: readonly Edge[],
  doomed: RowSets,
): Promise<Edge[]> {
  const rest: Edge[] = [];
  for (const edge of edges) {
    const { table, columns } = edge.to;
    const nullable = columns.filter((name) => table.findColumnWithDatabaseName(name)?.isNullable);
    if (nullable.length === 0 || !reachable(edges, [table]).has(edge.from.table)) {
      rest.push(edge);
      continue;
    }
    const cleared = nullable.map((name) => `${sql.host.escape(name)} = NULL`).join(', ');
    const isSet = `${sql.column(table.tableName, nullable[0] ?? '')} IS NOT NULL`;
    await sql.run(sql.updateSql(table, doomed.of(table).match(), isSet, cleared));
  }
  return rest;
}

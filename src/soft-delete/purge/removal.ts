import type { EntityMetadata } from 'typeorm';
import { allOf } from '../../sql/conditions.js';
import { announceRows } from '../changed-rows.js';
import { cannotPurge } from '../errors.js';
import { type Edge, reachable } from '../graph.js';
import { RowSet, type RowSets } from '../row-set.js';
import type { Statements } from '../statements.js';
import { across } from '../walk.js';
import { isReferredAcross, type References } from './referrers.js';

/** Removes links, then the rows that nothing refers to any more, until none is left. */
export async function removeRows(
  sql: Statements,
  references: References,
  doomed: RowSets,
): Promise<void> {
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

  const remove = async (set: RowSet): Promise<void> => {
    const { affected = 0 } = await sql.run(sql.deleteSql(set.table, set.match()));
    const rest = (): string =>
      `FROM ${sql.table(set.table)} WHERE ${set.has()}${sql.lock('current')}`;
    if (affected < set.size && (await sql.count(rest())) > 0) {
      throw cannotPurge(
        set.table,
        'a policy or a trigger kept rows from being deleted, which would leave half a tree. Purge as a role that may delete them.',
      );
    }
  };
  for (let left = sets; left.length > 0;) {
    const waits = (set: RowSet): Edge[] =>
      edges.filter(
        ({ from, to }) => from.table === set.table && left.some(({ table }) => table === to.table),
      );
    const free = left.filter((set) => waits(set).length === 0);
    for (const set of free) await remove(set);

    let peeled = 0;
    for (const set of free.length > 0 ? [] : left) {
      const leaves = new RowSet(sql, set.table);
      await leaves.add(() =>
        allOf([set.has(), ...waits(set).map((edge) => `NOT ${isReferredAcross(sql, edge)}`)]),
      );
      if (leaves.size > 0) await remove(leaves);
      peeled += leaves.size;
      await leaves.dispose();
    }
    if (free.length === 0 && peeled === 0) {
      // What remains is a ring of keys that cannot be null, which only the database can allow.
      for (const set of left) await remove(set);
      break;
    }
    left = left.filter((set) => !free.includes(set));
  }

  for (const set of sets) await announceRows(sql, 'purge', set);
  for (const { table } of sets) await broadcaster.broadcast('AfterRemove', table);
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

import type { QueryResult } from 'typeorm';
import { allOf } from '../../sql/conditions.js';
import { type Edge, edgesInto, reversed, timeOf } from '../graph.js';
import { type RowSet, RowSets } from '../row-set.js';
import type { Sql } from '../statements.js';
import { across, copyOf, walk } from '../walk.js';
import type { Operation } from './operation.js';
import { assertMarksStayApart, assertSameTimeZone } from './restore-checks.js';

/** Brings back the rows that have the mark of their parent, unless another parent stays deleted. */
export async function cascadeRestore(operation: Operation): Promise<QueryResult | undefined> {
  const { sql, cascade, roots } = operation;
  const deletedWith =
    (edge: Edge, near: RowSet): Sql =>
    () =>
      allOf([sql.condition(across(sql, edge, near, 'same')), operation.mayTake(edge)]);

  const taken = await copyOf(sql, roots);
  const edges = cascade.edges.filter((edge) => !operation.isDirect(edge));
  await walk(sql, { edges, start: roots, found: taken }, async (edge, near, far) => {
    if (sql.lock('update'))
      await far.makeRoomFor((await operation.lockAcross(edge, near, 'update')).count);
    return deletedWith(edge, near);
  });

  await operation.assertReachesAll(taken);
  await assertSameTimeZone(operation, taken);

  const holders = await otherDeletedParents(operation, taken);
  const isHeld = holders.filled().length > 0;
  for (const edge of cascade.edges.filter((candidate) => operation.isDirect(candidate))) {
    const near = taken.of(edge.from.table);
    const { table } = edge.to;
    if (near.size === 0) continue;
    if (isHeld) await taken.of(table).add(deletedWith(edge, near));
    else await operation.update(table, across(sql, edge, near, 'same'), operation.mayTake(edge));
  }
  const held = await handOver(operation, taken, holders);
  await assertMarksStayApart(operation, taken, held);
  return operation.updateListed(taken, { except: held });
}

/** The parents of taken rows that are deleted and will stay so. A flag without a date was set by the app, and left them live. */
async function otherDeletedParents(operation: Operation, taken: RowSets): Promise<RowSets> {
  const { sql, cascade } = operation;
  const [deleted, others] = [new RowSets(sql), new RowSets(sql)];
  for (const set of taken.filled()) {
    const parents = edgesInto(cascade, set.table);
    for (const edge of parents.length > 1 ? parents.map(reversed) : []) {
      const { table } = edge.to;
      await deleted
        .of(table)
        .add(() =>
          allOf([
            sql.condition(across(sql, edge, set)),
            operation.isDue(table),
            `${operation.markOf(table)} IS NOT NULL`,
          ]),
        );
    }
  }
  for (const set of deleted.filled()) {
    await others.of(set.table).add(() => allOf([set.has(), taken.of(set.table).lacks()]));
  }
  return others;
}

/**
 * Gives the taken rows below those parents their marks, so that they come back with them.
 * Returns these rows.
 */
async function handOver(operation: Operation, taken: RowSets, holders: RowSets): Promise<RowSets> {
  const { sql, cascade, roots } = operation;
  const held = new RowSets(sql);
  const edges = cascade.edges.filter(({ to }) => taken.of(to.table).size > 0);
  await walk(sql, { edges, start: holders, found: held }, async (edge, near) => {
    const { table } = edge.to;
    const isTaken: Sql = () => allOf([taken.of(table).has(), roots.get(table)?.lacks()]);
    await sql.run(
      sql.updateSql(
        table,
        across(sql, edge, near, 'offered'),
        allOf([isTaken(), held.of(table).lacks()]),
        `${sql.host.escape(timeOf(table).column.databaseName)} = scope_source.scope_mark`,
      ),
    );
    return () => allOf([sql.condition(across(sql, edge, near)), isTaken()]);
  });
  return held;
}

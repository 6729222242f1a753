import type { QueryResult } from 'typeorm';
import type { Lock } from '../../dialects/set-statements.js';
import { CLOCK, momentAsText } from '../../dialects/values/dates.js';
import { asDate, fixedIn } from '../../dialects/values/mark-times.js';
import { allOf } from '../../sql/conditions.js';
import { type Edge, edgesInto, reversed, timeOf } from '../graph.js';
import type { RowSet } from '../row-set.js';
import { across, copyOf, walk } from '../walk.js';
import { Mark } from './marks.js';
import type { Operation } from './operation.js';

/** Lists the live rows below the roots, chooses a mark that none of their neighbours has, and writes it. */
export async function cascadeDelete(operation: Operation): Promise<QueryResult | undefined> {
  const { sql, cascade, roots } = operation;
  if (cascade.edges.length === 0) return operation.updateListed(roots);
  const [clock] = await sql.rows(
    `SELECT ${momentAsText(sql.dialect, CLOCK[sql.dialect])} AS clock`,
  );
  const mark = new Mark(clock?.clock, cascade.digits);
  const outbid = async (edge: Edge, near: RowSet, lock: Lock): Promise<number> => {
    const time = timeOf(edge.to.table);
    const latest = (column: string): string => {
      const horizon = fixedIn(sql.dialect, time, sql.bind(mark.horizon));
      const most = `MAX(CASE WHEN ${column} < ${horizon} THEN ${column} END)`;
      return momentAsText(sql.dialect, asDate(sql.dialect, time, most));
    };
    const { count, summary } = await operation.lockAcross(edge, near, lock, latest);
    mark.moveBeyond(summary);
    return count;
  };

  const taken = await copyOf(sql, roots);
  const edges = cascade.edges.filter((edge) => !operation.isDirect(edge));
  await walk(sql, { edges, start: roots, found: taken }, async (edge, near, far) => {
    await far.makeRoomFor(await outbid(edge, near, 'update'));
    return () => allOf([sql.condition(across(sql, edge, near)), operation.mayTake(edge)]);
  });

  await operation.assertReachesAll(taken);

  const direct: Edge[] = [];
  for (const edge of cascade.edges.filter((candidate) => operation.isDirect(candidate))) {
    const near = taken.of(edge.from.table);
    if (near.size > 0 && (await outbid(edge, near, 'current')) > 0) direct.push(edge);
  }
  for (const set of taken.filled()) {
    // A live row may have a deleted parent, unless it has only the one that it was reached by.
    const parents = edgesInto(cascade, set.table);
    const children = parents.length > 1 ? set : roots.get(set.table);
    if (!children?.size) continue;
    for (const edge of parents) await outbid(reversed(edge), children, 'current');
  }

  for (const edge of direct) {
    const match = across(sql, edge, taken.of(edge.from.table));
    await operation.update(edge.to.table, match, operation.mayTake(edge), mark.text);
  }
  return operation.updateListed(taken, { mark: mark.text });
}

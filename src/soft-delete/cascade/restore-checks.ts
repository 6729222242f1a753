import { areZonesApart, hasTimeZones } from '../../dialects/values/dates.js';
import { isAbsolute, microsecondsBetween } from '../../dialects/values/mark-times.js';
import { allOf } from '../../sql/conditions.js';
import { markTaken, otherTimeZone } from '../errors.js';
import { edgesInto, reversed, timeOf } from '../graph.js';
import { RowSet, type RowSets } from '../row-set.js';
import { across, NEAR } from '../walk.js';
import type { Operation } from './operation.js';

/**
 * A column without a time zone holds the mark as the deleting session's local time. In another zone
 * no child has its parent's mark, and those that were deleted with it are off by the zones' distance.
 */
export async function assertSameTimeZone(operation: Operation, taken: RowSets): Promise<void> {
  const { sql, cascade } = operation;
  for (const edge of cascade.edges) {
    const { from, to } = edge;
    const [own, other] = [timeOf(from.table), timeOf(to.table)];
    const near = taken.of(from.table);
    if (near.size === 0 || !hasTimeZones(sql.dialect) || isAbsolute(own) === isAbsolute(other))
      continue;

    const far = to.table.tableName;
    const gap = microsecondsBetween(
      sql.dialect,
      { ...own, sql: sql.column(NEAR, own.column.databaseName) },
      { ...other, sql: operation.markOf(to.table) },
    );
    const where = allOf([
      ...from.columns.map(
        (name, index) => `${sql.column(NEAR, name)} = ${sql.column(far, to.columns[index] ?? '')}`,
      ),
      near.has(NEAR),
      sql.isAt(from, NEAR),
      sql.isAt(to, far),
      operation.mayTake(edge),
      areZonesApart(gap),
    ]);
    const isLeft = taken.of(to.table).lacks() || '1 = 1';
    const parents = await sql.rows(
      `SELECT MIN(ABS(${gap})) AS gap, SUM(CASE WHEN ${isLeft} THEN 1 ELSE 0 END) AS missed
      FROM ${sql.table(from.table)} ${sql.host.escape(NEAR)}, ${sql.table(to.table)} WHERE ${where}
      GROUP BY ${near.keyColumns(NEAR).join(', ')} HAVING MIN(ABS(${gap})) > 0
      ORDER BY missed DESC LIMIT 1${sql.lock('current')}`,
    );
    if (Number(parents[0]?.missed) > 0) throw otherTimeZone(edge, Number(parents[0]?.gap) / 6e7);
  }
}

/**
 * Rows that stay deleted have just got the mark of another parent. A child of theirs that was deleted
 * on its own in that very tick would pass for a part of that deletion, and come back with it.
 */
export async function assertMarksStayApart(
  operation: Operation,
  taken: RowSets,
  held: RowSets,
): Promise<void> {
  const { sql, cascade } = operation;
  for (const edge of cascade.edges) {
    const near = held.of(edge.from.table);
    if (near.size === 0) continue;
    const { table } = edge.to;
    const alike = new RowSet(sql, table);
    await alike.add(() =>
      allOf([
        sql.condition(across(sql, edge, near, 'same')),
        operation.mayTake(edge),
        taken.of(table).lacks(),
      ]),
    );
    if (alike.size === 0) continue;

    // It has the mark rightly if it got it from a parent that this restore has not touched.
    const explained = new RowSet(sql, table);
    for (const other of edgesInto(cascade, table)) {
      const parents = new RowSet(sql, other.from.table);
      await parents.add(() =>
        allOf([
          sql.condition(across(sql, reversed(other), alike, 'same')),
          taken.of(parents.table).lacks(),
        ]),
      );
      if (parents.size > 0)
        await explained.add(() => sql.condition(across(sql, other, parents, 'same')));
    }
    const where = allOf([alike.has(), explained.lacks()]);
    if (await sql.count(`FROM ${sql.table(table)} WHERE ${where}${sql.lock('current')}`))
      throw markTaken(edge);
  }
}

import type { ObjectLiteral } from 'typeorm';
import { dialectOf } from '../../dialects/dialect.js';
import { plannedRows } from '../../dialects/estimates.js';
import { reworded } from '../../statement-origins.js';
import { dataSourceOf, type Select } from '../../typeorm/members.js';
import { runnerOf } from '../../typeorm/writes.js';
import { selectFrom } from '../key-queries.js';

/** A query with one row for each item. `isPlain` says that its selection can make way for a count. */
export interface Countable {
  readonly rows: Select;
  readonly isPlain: boolean;
}

export async function exactTotal({ rows, isPlain }: Countable): Promise<number> {
  const query = (isPlain ? rows : selectFrom(rows)).select('COUNT(*)', 'total');
  const [row] = await query.getRawMany<ObjectLiteral>();
  return Number(row?.total);
}

export function estimatedTotal({ rows }: Countable): Promise<number | undefined> {
  const dataSource = dataSourceOf(rows);
  const statement = rows.getQueryAndParameters();
  return plannedRows(dialectOf(dataSource), statement[0], (explain) =>
    dataSource.query(...reworded(statement, explain), runnerOf(rows)),
  );
}

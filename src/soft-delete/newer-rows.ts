import {
  amongJson,
  type Question,
  questionQuery,
  recentRows,
  serializationFailure,
} from '../dialects/snapshots.js';
import { exactValue } from '../dialects/values/dates.js';
import { isPoliced } from '../scopes/filter/index.js';
import { allOf } from '../sql/conditions.js';
import { dataSourceOf } from '../typeorm/members.js';
import { onSecondConnection } from '../typeorm/runners/second-connection.js';
import { staleSnapshot } from './errors.js';
import type { Edge } from './graph.js';
import { namesOf } from './held-keys.js';
import type { RowSets } from './row-set.js';
import type { Statements } from './statements.js';

/**
 * For a transaction that cannot look past its snapshot: fails if a row across one of the edges was
 * added or changed since then. A second connection names the recent rows, and this one must be able
 * to lock them all. The near rows are locked already, so a foreign key admits no further one.
 */
export async function failOnNewerRows(
  sql: Statements,
  edges: readonly Edge[],
  near: RowSets,
): Promise<void> {
  const escape = (name: string): string => sql.host.escape(name);
  const asked: { edge: Edge; question: Question; key: string[] }[] = [];
  for (const edge of edges) {
    const { from, to } = edge;
    const set = near.get(from.table);
    if (!set?.size) continue;
    const { tableName } = from.table;
    const list = from.columns.map((name, index) => {
      const column = from.table.findColumnWithDatabaseName(name);
      const value = sql.column(tableName, name);
      return `${column ? exactValue(sql.dialect, column, value) : value} AS ${escape(to.columns[index] ?? '')}`;
    });
    const where = allOf([set.has(), sql.isAt(from, tableName)]);
    const source = `SELECT ${list.join(', ')} FROM ${sql.table(from.table)} WHERE ${where}`;
    const [question] = await sql.rows(questionQuery(sql.bind(sql.table(to.table)), source));
    const key = namesOf(to.table.primaryColumns).map(escape);
    if (question?.values) asked.push({ edge, question: question as Question, key });
  }

  let [current] = asked;
  if (!current) return;
  const answers = await onSecondConnection(dataSourceOf(sql.runner), async (query) => {
    const found = [];
    for (const item of asked) {
      const { edge, question, key } = (current = item);
      found.push({
        ...item,
        ...(await recentRows(
          query,
          question,
          edge.to.columns.map(escape),
          key,
          isPoliced(sql.host),
        )),
      });
    }
    return found;
  }).catch((error: unknown) => {
    throw staleSnapshot(current?.edge.name ?? '', error);
  });

  for (const { edge, key, count, json } of answers.filter((answer) => answer.count > 0)) {
    const table = sql.table(edge.to.table);
    const where = amongJson({ table, columns: key }, sql.bind(json));
    if ((await sql.count(`FROM ${table} WHERE ${where}${sql.lock('share')}`)) < count)
      await sql.runner.query(serializationFailure(edge.name));
  }
}

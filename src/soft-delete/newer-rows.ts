import type { Sight } from '../dialects/catalog/stored-tables.js';
import {
  amongJson,
  type Question,
  questionQuery,
  recentRows,
  type Search,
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
import type { RowSet, RowSets } from './row-set.js';
import type { Match, Statements } from './statements.js';
import type { referringTo } from './walk.js';

/**
 * For a transaction that cannot look past its snapshot: fails if a row across one of the edges was
 * added or changed since then. A second connection names the recent rows, and this one must be able
 * to lock them all. The near rows are locked already, so a foreign key admits no further one.
 */
export async function failOnNewerRows(
  sql: Statements,
  { edges, reach }: { edges: readonly Edge[]; reach: typeof referringTo },
  near: RowSets,
  { remote }: Sight,
): Promise<void> {
  const escape = (name: string): string => sql.host.escape(name);
  const asked: { edge: Edge; set: RowSet; question: Question; search: Search }[] = [];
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
    if (!question?.values) continue;
    const search = {
      columns: to.columns.map(escape),
      selected: namesOf(to.table.primaryColumns).map(escape),
      only: sql.finish(withoutTemporaries(sql, reach(sql, edge, set)) || 'true'),
      isRemote: remote.has(sql.table(to.table)),
      takesRole: isPoliced(sql.host),
    };
    asked.push({ edge, set, question: question as Question, search });
  }

  let [current] = asked;
  if (!current) return;
  const answers = await onSecondConnection(dataSourceOf(sql.runner), async (query) => {
    const found = [];
    for (const item of asked) {
      const { question, search } = (current = item);
      found.push({ ...item, ...(await recentRows(query, question, search)) });
    }
    return found;
  }).catch((error: unknown) => {
    throw staleSnapshot(current?.edge.name ?? '', error);
  });

  for (const { edge, set, search, count, json } of answers.filter((answer) => answer.count > 0)) {
    const table = sql.table(edge.to.table);
    const locksAll = async (only: string | undefined): Promise<boolean> => {
      const where = allOf([amongJson({ table, columns: search.selected }, sql.bind(json)), only]);
      return (await sql.count(`FROM ${table} WHERE ${where}${sql.lock('share')}`)) >= count;
    };
    // Another server locks all that it sends. But this transaction may have moved a row to another parent.
    if (search.isRemote && (await locksAll(withoutTemporaries(sql, reach(sql, edge, set)))))
      continue;
    if (!(await locksAll(reach(sql, edge, set).only)))
      await sql.runner.query(serializationFailure(edge.name));
  }
}

/** As much of a match as another connection can test. */
function withoutTemporaries(sql: Statements, match: Match): string {
  return 'keys' in match ? sql.condition(match) : (match.only ?? '');
}

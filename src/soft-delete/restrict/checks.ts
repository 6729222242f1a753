import type { EntityMetadata } from 'typeorm';
import { boundaryNames } from '../../boundaries/index.js';
import { levelsOf } from '../../boundaries/tenant/index.js';
import { getContext } from '../../context.js';
import type { Sight } from '../../dialects/catalog/stored-tables.js';
import { noChoices } from '../../scopes/choose/index.js';
import { markerOf } from '../../scopes/declare/index.js';
import { allOf } from '../../sql/conditions.js';
import { isBlank } from '../../values.js';
import { boundaryFilter } from '../boundary-filter.js';
import type { Edge } from '../graph.js';
import { failOnNewerRows } from '../newer-rows.js';
import { RowSet, RowSets } from '../row-set.js';
import type { Match, Statements } from '../statements.js';
import { referringTo } from '../walk.js';
import { cannotRestrict, hasLiveChildren, parentDeleted } from './errors.js';

// Both checks follow their write, in its transaction. A deletion has locked the parent for an update before
// it counts, and a child's write locks the parent as a foreign key does, so the later of the two sees the other.

/** A child without a marker is always live. */
function countLive(sql: Statements, edge: Edge, parents: RowSet, only = ''): Promise<number> {
  const { table } = edge.to;
  const isLive = markerOf(table) && sql.isDue(table, 'soft-delete');
  const where = allOf([sql.condition(referringTo(sql, edge, parents)), isLive, only]);
  return sql.count(`FROM ${sql.table(table)} WHERE ${where}${sql.lock('current')}`);
}

/** A caller without a tenant may delete a shared parent, and has no children of its own to be told of. */
function inSight(sql: Statements, table: EntityMetadata): string {
  const { lifted } = sql.task;
  const names = boundaryNames(table, { ...noChoices(table), lifted });
  const lacksTenant = levelsOf(table).some(
    ({ name, contextKey }) => names.includes(name) && isBlank(getContext()[contextKey]),
  );
  return lacksTenant ? '0 = 1' : boundaryFilter(sql, table, lifted, 'read');
}

/** For parents that have just been deleted. The children of every tenant count, whatever scope hides them. */
export async function assertNoLiveChildren(
  sql: Statements,
  edge: Edge,
  parents: RowSet,
  sight: Sight,
): Promise<void> {
  const { table } = edge.to;
  if (parents.size === 0) return;
  if ((await countLive(sql, edge, parents)) > 0)
    throw hasLiveChildren(edge, await countLive(sql, edge, parents, inSight(sql, table)));
  if (sight.secured.has(sql.table(table))) {
    const what = `a policy may hide a live ${table.name}`;
    throw cannotRestrict(edge, edge.from.table, what, 'Delete as a role that bypasses it.');
  }
  const listed = new RowSets(sql).set(parents.table, parents);
  if (sight.hasSnapshot)
    await failOnNewerRows(sql, { edges: [edge], reach: referringTo }, listed, sight);
}

/** Returns whether one of them is deleted. */
export async function lockParents(
  sql: Statements,
  { from: { table } }: Edge,
  parents: () => Match,
): Promise<boolean> {
  const states = `SELECT CASE WHEN ${sql.isDue(table, 'restore')} THEN 1 ELSE 0 END AS scope_deleted FROM ${sql.table(table)} WHERE ${sql.condition(parents())}${sql.lock('parent')}`;
  const [row] = await sql.rows(`SELECT SUM(scope_deleted) AS total FROM (${states}) scope_states`);
  return Number(row?.total) > 0;
}

/** For the parents of rows that have just been inserted, linked or restored. */
export async function assertLiveParents(
  sql: Statements,
  edge: Edge,
  parents: () => Match,
): Promise<void> {
  if (!(await lockParents(sql, edge, parents))) return;
  const deleted = new RowSet(sql, edge.from.table);
  await deleted.add(() => allOf([sql.condition(parents()), sql.isDue(deleted.table, 'restore')]));
  if (deleted.size > 0 && (await countLive(sql, edge, deleted)) > 0) throw parentDeleted(edge);
}

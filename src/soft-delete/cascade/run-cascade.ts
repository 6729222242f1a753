import type { EntityMetadata, QueryResult, QueryRunner } from 'typeorm';
import { type Sight, sightOf } from '../../dialects/catalog/stored-tables.js';
import type { Choices } from '../../scopes/choose/index.js';
import type { Direction } from '../assignments.js';
import { announceRows, isWatched } from '../changed-rows.js';
import { type Cascade, type Edge, reachable, reversed, tablesOf } from '../graph.js';
import { assertLiveParents, assertNoLiveChildren } from '../restrict/checks.js';
import { type Statements, withStatements } from '../statements.js';
import { across } from '../walk.js';
import { cascadeDelete } from './deletion.js';
import { Operation, type Roots } from './operation.js';
import { cascadeRestore } from './restoration.js';

export interface CascadeRun {
  readonly cascade: Cascade;
  readonly direction: Direction;
  readonly lifted: Choices['lifted'];
  /** The tables of the roots. */
  readonly named: readonly EntityMetadata[];
  readonly roots: (sql: Statements) => Roots[];
  /** Each table that the cascade may reach then gets the events of a bulk soft delete. */
  readonly callsListeners: boolean;
  /** The entity that gets those from TypeORM. */
  readonly announced?: EntityMetadata;
  readonly returning?: string;
}

/** Deletes or restores rows and all below them. The caller makes that atomic. */
export function runCascade(runner: QueryRunner, run: CascadeRun): Promise<QueryResult | undefined> {
  const { direction, lifted, callsListeners } = run;
  const event = direction === 'restore' ? 'Recover' : 'SoftRemove';
  return withStatements(
    runner,
    { feature: 'A soft delete that lists its rows', lifted },
    async (sql) => {
      const { edges, restrictions } = run.cascade;
      await sql.tenants.learn(runner, tablesOf(restrictions), true);
      await sql.tenants.learn(runner, [...tablesOf(edges), ...run.named]);
      const exact = (edge: Edge): Edge => sql.tenants.exact(edge);
      const cascade = {
        ...run.cascade,
        edges: edges.map(exact),
        restrictions: restrictions.map(exact),
      };
      const roots = run.roots(sql);
      const tables = [
        ...reachable(
          cascade.edges,
          roots.map(({ table }) => table),
        ),
      ].filter((table) => callsListeners && table !== run.announced);
      for (const table of tables) await runner.broadcaster.broadcast(`Before${event}`, table);

      const children = [...edges, ...restrictions].map(({ to }) => sql.table(to.table));
      const sight = await sightOf(runner, sql.dialect, children);
      const operation = new Operation(sql, cascade, direction, lifted, sight);
      operation.returning = run.returning ?? '';
      if (callsListeners) operation.isWatched = isWatched;
      await operation.lockRoots(roots);
      const result = await (direction === 'restore' ? cascadeRestore : cascadeDelete)(operation);

      await assertRestrictions(operation, sight);
      for (const { table } of operation.written.listed.filled()) {
        if (operation.isWatched(table))
          await announceRows(
            sql,
            direction === 'restore' ? 'restore' : 'softDelete',
            await operation.changedIn(table),
          );
      }
      for (const table of tables) await runner.broadcaster.broadcast(`After${event}`, table);
      return result;
    },
  );
}

async function assertRestrictions(operation: Operation, sight: Sight): Promise<void> {
  const { sql, cascade, direction, written } = operation;
  for (const edge of cascade.restrictions) {
    const { table } = direction === 'restore' ? edge.to : edge.from;
    if (!written.listed.get(table)?.size) continue;
    const rows = await operation.changedIn(table);
    if (direction === 'restore')
      await assertLiveParents(sql, edge, () => across(sql, reversed(edge), rows));
    else await assertNoLiveChildren(sql, edge, rows, sight);
  }
}

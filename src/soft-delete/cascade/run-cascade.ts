import type { EntityMetadata, QueryResult, QueryRunner } from 'typeorm';
import { sightOf } from '../../dialects/catalog/stored-tables.js';
import type { Choices } from '../../scopes/choose/index.js';
import type { Direction } from '../assignments.js';
import { type Cascade, reachable } from '../graph.js';
import { type Statements, withStatements } from '../statements.js';
import { cascadeDelete } from './deletion.js';
import { Operation, type Roots } from './operation.js';
import { cascadeRestore } from './restoration.js';

export interface CascadeRun {
  readonly cascade: Cascade;
  readonly direction: Direction;
  readonly lifted: Choices['lifted'];
  readonly roots: (sql: Statements) => Roots[];
  /** Whether a table that the cascade may reach gets the events of a bulk soft delete. */
  readonly announces: (table: EntityMetadata) => boolean;
  readonly returning?: string;
}

/** Deletes or restores rows and all below them. The caller makes that atomic. */
export function runCascade(runner: QueryRunner, run: CascadeRun): Promise<QueryResult | undefined> {
  const { direction, lifted } = run;
  const event = direction === 'restore' ? 'Recover' : 'SoftRemove';
  return withStatements(runner, { feature: '@CascadeSoftDelete()', lifted }, async (sql) => {
    const { edges } = run.cascade;
    await sql.tenants.learn(
      runner,
      new Set(edges.flatMap(({ from, to }) => [from.table, to.table])),
    );
    const cascade = { ...run.cascade, edges: edges.map((edge) => sql.tenants.exact(edge)) };
    const roots = run.roots(sql);
    const tables = [
      ...reachable(
        cascade.edges,
        roots.map(({ table }) => table),
      ),
    ].filter(run.announces);
    for (const table of tables) await runner.broadcaster.broadcast(`Before${event}`, table);

    const children = cascade.edges.map(({ to }) => sql.table(to.table));
    const sight = await sightOf(runner, sql.dialect, children);
    const operation = new Operation(sql, cascade, direction, lifted, sight);
    operation.returning = run.returning ?? '';
    await operation.lockRoots(roots);
    const result = await (direction === 'restore' ? cascadeRestore : cascadeDelete)(operation);

    for (const table of tables) await runner.broadcaster.broadcast(`After${event}`, table);
    return result;
  });
}

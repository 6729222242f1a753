import type { EntityMetadata, QueryResult } from 'typeorm';
import { assignedColumns, guardsOf, runChecked, type Statement } from '../../boundaries/index.js';
import { sightOf } from '../../dialects/catalog/stored-tables.js';
import { stateOf, writeChoices } from '../../scopes/choose/index.js';
import { liftsIn } from '../../scopes/filter/index.js';
import { liftedUnder, writeFilter } from '../../scopes/write/index.js';
import { atomically } from '../../sql/atomically.js';
import { allOf } from '../../sql/conditions.js';
import { type Builder, tableRootOf } from '../../typeorm/members.js';
import { realRunner } from '../../typeorm/stand-ins.js';
import { criteriaOf, insertedColumns, orderClauseOf, valueSetsOf } from '../../typeorm/writes.js';
import { type Edge, restrictionsOf, reversed, tablesOf } from '../graph.js';
import { namesOf } from '../held-keys.js';
import { RowSet } from '../row-set.js';
import { Statements } from '../statements.js';
import { across } from '../walk.js';
import { assertLiveParents, assertNoLiveChildren } from './checks.js';
import { cannotRestrict } from './errors.js';
import {
  assertPlainInsert,
  type Given,
  mayMark,
  parentsNamed,
  setsLink,
  setsTenant,
} from './given-links.js';

type Check = () => Promise<void>;

/** Runs an insert or an update, unless it would leave a live child under a deleted parent. */
export function restrictedWrite<T>(
  builder: Builder,
  entity: EntityMetadata,
  execute: (builder: Builder) => Promise<T>,
): Promise<T> {
  if (restrictionsOf(entity).length === 0) return execute(builder);
  return runChecked(builder, execute, { send: (statement) => send(statement, entity) });
}

export function refuseRestrictedInCommonTable(builder: Builder, entity: EntityMetadata): void {
  const [edge] = stateOf(builder)?.inCommonTable
    ? concerned(builder, givenTo(builder, entity))
    : [];
  if (!edge) return;
  const what = 'it stands inside a common table expression';
  throw cannotRestrict(edge, entity, what, 'Run it as a statement of its own.');
}

const isInsert = (builder: Builder): boolean => builder.expressionMap.queryType === 'insert';

function givenTo(builder: Builder, entity: EntityMetadata): Given {
  const write = isInsert(builder) ? 'insert' : 'update';
  const guards = guardsOf(entity, writeChoices(builder, entity), write);
  const columns = write === 'insert' ? insertedColumns(builder) : assignedColumns(builder, guards);
  return { guards, columns, rows: valueSetsOf(builder) };
}

/** The restrictions that a write could break. */
function concerned(builder: Builder, given: Given): Edge[] {
  const table = tableRootOf(given.guards.entity);
  return restrictionsOf(table).filter((edge) => {
    if (isInsert(builder)) assertPlainInsert(builder, edge, table, given);
    else if (edge.from.table === table && mayMark(given, 'deleted')) return true;
    return (
      edge.to.table === table &&
      (isInsert(builder) || setsLink(given, edge) || setsTenant(given) || mayMark(given, 'live'))
    );
  });
}

/** After the listeners, which may have changed the values. */
async function send(statement: Statement, entity: EntityMetadata): Promise<QueryResult> {
  const { builder } = statement;
  const write = (): Promise<QueryResult> =>
    statement.runner.query(statement.sql, statement.parameters, true);
  const given = givenTo(builder, entity);
  const edges = concerned(builder, given);
  if (edges.length === 0) return write();

  const runner = realRunner(statement.runner);
  const { choices } = given.guards;
  const lifted = [
    ...liftedUnder(builder, entity, choices),
    ...[...(choices?.relations.values() ?? [])].flatMap((related) => related.lifted),
  ];
  const sql = new Statements(runner, { feature: '@RestrictSoftDelete()', lifted });
  const postpone = stateOf(builder)?.postpone;
  const run = (): Promise<QueryResult> =>
    sql.tidily(async () => {
      await sql.tenants.learn(runner, tablesOf(edges), true);
      const checks = await checksOf(sql, builder, edges, given);
      const result = await write();
      // A `save` writes one row at a time, and may mend with its next statement what this one breaks.
      for (const check of checks) {
        if (postpone) postpone(() => sql.tidily(check));
        else await check();
      }
      return result;
    });
  return postpone ? run() : atomically(runner, run);
}

/** Before the write, as an update's criteria may no longer find its rows afterwards. */
async function checksOf(
  sql: Statements,
  builder: Builder,
  edges: readonly Edge[],
  given: Given,
): Promise<Check[]> {
  const { entity } = given.guards;
  const table = tableRootOf(entity);
  let listed: RowSet | undefined;
  const reached = async (edge: Edge): Promise<RowSet> =>
    (listed ??= await lockReached(sql, builder, edge, entity));

  const checks: Check[] = [];
  for (const edge of edges.map((one) => sql.tenants.exact(one))) {
    if (edge.from.table === table && !isInsert(builder) && mayMark(given, 'deleted')) {
      const rows = await reached(edge);
      checks.push(() => assertChildless(sql, edge, rows));
    }
    if (edge.to.table !== table) continue;
    const isLinked = isInsert(builder) || setsLink(given, edge);
    const named = isLinked ? parentsNamed(sql, edge, given, isInsert(builder)) : undefined;
    if (named) {
      checks.push(...named.map((parents) => () => assertLiveParents(sql, edge, parents)));
    } else if (isInsert(builder) || (isLinked && movesKey(sql, given, edge))) {
      const what = 'its parent is given in part, or comes from SQL or a default';
      throw cannotRestrict(edge, entity, what, 'Pass the whole key of the parent.');
    } else if (isLinked || mayMark(given, 'live')) {
      const rows = await reached(edge);
      checks.push(() => assertLiveParents(sql, edge, () => across(sql, reversed(edge), rows)));
    }
  }
  return checks;
}

/** The rows could not be found again by their keys. */
function movesKey(sql: Statements, { columns }: Given, { to }: Edge): boolean {
  const key = namesOf(sql.tenants.keyOf(to.table));
  return namesOf(columns).some((name) => key.includes(name) && to.columns.includes(name));
}

async function lockReached(
  sql: Statements,
  builder: Builder,
  edge: Edge,
  entity: EntityMetadata,
): Promise<RowSet> {
  const { prefix, where } = criteriaOf(builder);
  if (prefix)
    throw cannotRestrict(edge, entity, 'it has a common table expression', 'Use a subquery.');
  const criteria = sql.current(allOf([where, writeFilter(builder, entity)]) || '1 = 1');
  Object.assign(sql.host.expressionMap.parameters, builder.getParameters());
  const { limit, parameters } = builder.expressionMap;
  const rows = new RowSet(sql, tableRootOf(entity));
  const order = orderClauseOf(builder);
  await rows.add(() => criteria, { lock: 'update', order, limit, lifts: liftsIn(parameters) });
  return rows;
}

async function assertChildless(sql: Statements, edge: Edge, rows: RowSet): Promise<void> {
  const deleted = new RowSet(sql, rows.table);
  await deleted.add(() => allOf([rows.has(), sql.isDue(rows.table, 'restore')]));
  const sight = await sightOf(sql.runner, sql.dialect, [sql.table(edge.to.table)]);
  await assertNoLiveChildren(sql, edge, deleted, sight);
}

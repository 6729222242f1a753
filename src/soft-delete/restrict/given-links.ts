import type { EntityMetadata, ObjectLiteral } from 'typeorm';
import { type Guards, tenantAt } from '../../boundaries/index.js';
import { levelsBesideKey } from '../../boundaries/tenant/index.js';
import { exactKey } from '../../dialects/values/key-literals.js';
import { markerOf } from '../../scopes/declare/index.js';
import { allOf } from '../../sql/conditions.js';
import { distinctKeys, type Key, keyOf } from '../../sql/keys.js';
import { conflictColumns, isUpsert } from '../../sql/upserts.js';
import type { Builder, Column } from '../../typeorm/members.js';
import { type InsertMap, insertedSelectOf } from '../../typeorm/writes.js';
import type { Edge } from '../graph.js';
import { namesOf } from '../held-keys.js';
import { chunksOf, type Match, type Statements } from '../statements.js';
import { cannotRestrict } from './errors.js';

/** What an insert or an update sets. */
export interface Given {
  readonly guards: Guards;
  readonly columns: readonly Column[];
  readonly rows: readonly ObjectLiteral[];
}

/** As it goes to the driver. An entity may map one column to several properties. */
function valueOf({ guards, columns }: Given, row: ObjectLiteral, name: string): unknown {
  const twins = columns.filter(({ databaseName }) => databaseName === name);
  const column = guards.entity.findColumnWithDatabaseName(name);
  const value = keyOf(twins, row).find((one) => one !== undefined);
  return value === undefined ? column && tenantAt(guards.tenants, column)?.stored : value;
}

/** Whether the write sets the marker, and to a value that may mean this. */
export function mayMark(given: Given, state: 'live' | 'deleted'): boolean {
  const marker = markerOf(given.guards.entity);
  if (!marker) return false;
  return given.rows.some((row) => {
    const value = valueOf(given, row, marker.column.databaseName);
    if (value === undefined) return false;
    return typeof value === 'function' || marker.meansLive(value) === (state === 'live');
  });
}

/** Whether the write sets a column of the edge's key, beside the tenant's. */
export function setsLink({ guards, columns }: Given, { to }: Edge): boolean {
  return columns.some(
    (column) => to.columns.includes(column.databaseName) && !tenantAt(guards.tenants, column),
  );
}

/** Where ids repeat between tenants, a row that admin code moves gets another parent by the same id. */
export function setsTenant({ guards, columns }: Given): boolean {
  return levelsBesideKey(guards.entity).some(
    ({ column }) =>
      !tenantAt(guards.tenants, column) && namesOf(columns).includes(column.databaseName),
  );
}

/** The parents that the rows name. Nothing if only the database can tell one of them. */
export function parentsNamed(
  sql: Statements,
  { from, to }: Edge,
  given: Given,
  isInsert: boolean,
): (() => Match)[] | undefined {
  const valueIn = (row: ObjectLiteral, name: string): unknown => {
    const value = valueOf(given, row, name);
    const hasDefault = (to.table.findColumnWithDatabaseName(name)?.default ?? null) !== null;
    return value === undefined && isInsert && !hasDefault ? null : value;
  };
  const keys = given.rows
    .map((row): Key => to.columns.map((name) => valueIn(row, name)))
    .filter((key) => !key.includes(null));
  if (keys.some((key) => key.some((one) => one === undefined || typeof one === 'function')))
    return undefined;

  const { tableName } = from.table;
  const referenced = from.columns.flatMap(
    (name) => from.table.findColumnWithDatabaseName(name) ?? [],
  );
  const exact = distinctKeys(referenced, keys).map((key) => exactKey(sql.dialect, referenced, key));
  return [...chunksOf(exact)].map((chunk) => () => ({
    columns: from.columns.map((name) => sql.column(tableName, name)),
    keys: chunk,
    only: allOf([sql.isAt(from, tableName), sql.tenants.condition(from.table, tableName)]),
  }));
}

/** Refuses an insert that could delete a parent, or make a child live under a parent that its values do not name. */
export function assertPlainInsert(
  builder: Builder,
  edge: Edge,
  table: EntityMetadata,
  given: Given,
): void {
  const refuse = (what: string, remedy: string): Error => cannotRestrict(edge, table, what, remedy);
  const isChild = edge.to.table === table;
  const isFromSelect = insertedSelectOf(builder) !== undefined;
  if (isChild && isFromSelect && setsLink(given, edge))
    throw refuse('its parents come from a select', 'Read the rows, and insert them.');
  if (!isUpsert(builder)) return;

  const { onUpdate, onConflict } = builder.expressionMap as Partial<InsertMap>;
  if (onConflict) throw refuse('it has onConflict()', 'Use orUpdate() or orIgnore().');
  const overwritten = [onUpdate?.overwrite ?? [], onUpdate?.columns ?? []].flat();
  const setsMarker = overwritten.includes(markerOf(table)?.column.databaseName ?? '');
  if (edge.from.table === table && setsMarker && (isFromSelect || mayMark(given, 'deleted')))
    throw refuse('it may delete a row that it meets', 'Use softDelete() for that.');

  const known = [...overwritten, ...namesOf(conflictColumns(builder, table))];
  const own = edge.to.columns.filter(
    (name) => !given.guards.tenants.some(({ column }) => column.databaseName === name),
  );
  const isTouched = setsMarker || own.some((name) => overwritten.includes(name));
  if (isChild && isTouched && !own.every((name) => known.includes(name))) {
    throw refuse(
      'it may restore or move a row that it meets, and does not set its whole parent',
      'Give the parent too.',
    );
  }
}

import type { EntityMetadata, InsertResult, ObjectLiteral, QueryRunner } from 'typeorm';
import { stateOf, writeChoices } from '../scopes/choose/index.js';
import type { Link } from '../scopes/declare/index.js';
import { copyOfLoaded } from '../scopes/select/index.js';
import { type Key, keyOf } from '../sql/keys.js';
import { isUpsert } from '../sql/upserts.js';
import { type Builder, type Column, dataSourceOf } from '../typeorm/members.js';
import { standIn } from '../typeorm/stand-ins.js';
import {
  insertedColumns,
  insertedSelectOf,
  type InsertMap,
  valueSetsOf,
  withChanges,
} from '../typeorm/writes.js';
import { isPlainObject } from '../values.js';
import { refuseInCommonTable, runChecked, type Statement } from './before-statement.js';
import { insertListingRows } from './check/inserted-rows.js';
import { scopeCheckOf } from './check/passing-rows.js';
import { cannotGuard } from './errors.js';
import { checkLinks, writtenTo } from './foreign-keys.js';
import { type Guards, guardsOf, isGuarded, isGuardedColumn, isTenantColumn } from './guards.js';
import { selectedValues, stampedSelect } from './insert-from-select.js';
import { keepingLoadedNulls, withoutAmbiguousNulls } from './loaded-writes.js';
import { needsStamp, stamp, type Tenant } from './tenant/tenant.js';
import { guardedUpsertSql, upsertError } from './upserts.js';

function insertGuards(builder: Builder, entity: EntityMetadata): Guards {
  return guardsOf(entity, writeChoices(builder, entity), 'insert');
}

/** An entity is stamped itself. A plain object is copied, as it may be meant for many tenants. */
function stampedRows(tenant: Tenant | undefined, rows: readonly ObjectLiteral[]): ObjectLiteral[] {
  if (!tenant) return [...rows];
  const needed = rows.map((row) => needsStamp(tenant, row));
  return rows.map((row, index) => {
    if (!needed[index]) return row;
    const stamped = isPlainObject(row) ? copyOfLoaded(row) : row;
    stamp(tenant, stamped);
    return stamped;
  });
}

/** The columns of the statement. The tenant's comes last if the caller's list lacks it. */
function columnsWithTenant(builder: Builder, { entity, tenant }: Guards): Column[] {
  const columns = insertedColumns(builder);
  if (!tenant) return columns;
  const { column, property } = tenant;
  const isCounted = column.isGenerated && column.generationStrategy !== 'uuid';
  if (isCounted || column.generatedType) {
    throw cannotGuard(
      entity,
      `the database generates "${property}"`,
      "Create a tenant inside withoutScopes(['tenant'], body).",
    );
  }
  return columns.some((own) => isTenantColumn(tenant, own)) ? columns : [...columns, column];
}

/** The SQL of an insert, with each row stamped and an upsert guarded. */
export function guardedInsertSql(
  builder: Builder,
  entity: EntityMetadata,
  render: (builder: Builder) => string,
): string {
  if (!isGuarded(entity)) return keepingLoadedNulls(builder, entity, render(builder));
  const guards = insertGuards(builder, entity);
  const { tenant, links } = guards;
  if (tenant || links.length > 0 || scopeCheckOf(entity, guards.choices))
    refuseInCommonTable(builder, entity);
  const columns = columnsWithTenant(builder, guards);
  const isAdded = columns.length > insertedColumns(builder).length;
  const select = insertedSelectOf(builder);

  const changes: Partial<InsertMap> = {};
  if (tenant && select && isAdded) changes.insertFromSelect = stampedSelect(select, tenant);
  if (tenant && !select && builder.expressionMap.valuesSet) {
    const rows = stampedRows(tenant, valueSetsOf(builder));
    const twins = columns.filter((own) => own !== tenant.column && isTenantColumn(tenant, own));
    if (twins.length > 0) for (const row of rows) writtenTo(guards, twins, row);
    changes.valuesSet = rows;
  }
  const sql = withChanges(builder.expressionMap, changes, () =>
    render(isAdded ? standIn(builder, { getInsertedColumns: () => columns }) : builder),
  );
  const guarded = isUpsert(builder) ? guardedUpsertSql(builder, guards, sql) : sql;
  return keepingLoadedNulls(builder, entity, guarded);
}

export function guardedInsert(
  builder: Builder,
  entity: EntityMetadata,
  execute: (builder: Builder) => Promise<InsertResult>,
): Promise<InsertResult> {
  return withoutAmbiguousNulls(builder, entity, () =>
    isGuarded(entity) ? checkedInsert(builder, entity, execute) : execute(builder),
  );
}

/** Runs an insert whose rows are stamped before listeners see them, and checked after. */
async function checkedInsert(
  builder: Builder,
  entity: EntityMetadata,
  execute: (builder: Builder) => Promise<InsertResult>,
): Promise<InsertResult> {
  const scopeCheck = scopeCheckOf(entity, writeChoices(builder, entity));
  const send = scopeCheck && ((statement: Statement) => insertListingRows(statement, scopeCheck));
  if (stateOf(builder)?.linksChecked)
    return send ? runChecked(builder, execute, { send }) : execute(builder);
  const guards = insertGuards(builder, entity);
  const given = valueSetsOf(builder);
  const rows = stampedRows(guards.tenant, given);

  const result = await runChecked(builder, execute, {
    changes: rows.length > 0 ? { valuesSet: rows } : {},
    check: (runner) => checkInsert(runner, builder, guards, rows),
    send,
  }).catch((error: unknown) => {
    throw upsertError(guards, error);
  });

  // TypeORM has put the generated values into the copies.
  const { manager } = dataSourceOf(builder);
  given.forEach((row, index) => {
    if (row === rows[index]) return;
    // It reads back the whole primary key, and the object may be meant for another tenant next.
    const generated = { ...result.generatedMaps[index] };
    if (guards.tenant) Reflect.deleteProperty(generated, guards.tenant.column.propertyPath);
    if (entity.embeddeds.length > 0) manager.merge(entity.target, row, generated);
    else Object.assign(row, generated);
  });
  return result;
}

async function checkInsert(
  runner: QueryRunner,
  builder: Builder,
  guards: Guards,
  rows: readonly ObjectLiteral[],
): Promise<void> {
  const insertFromSelect = insertedSelectOf(builder);
  const inserted = insertedColumns(builder);
  if (insertFromSelect) {
    const selected = await selectedValues(runner, guards, insertFromSelect, inserted);
    return checkLinks(runner, guards, selected);
  }
  if (guards.links.length === 0) return;

  const columns = inserted.filter(
    (column) => isGuardedColumn(guards, column) && !isTenantColumn(guards.tenant, column),
  );
  const newKeys = ({ target, referenced }: Link): Key[] =>
    target.tablePath === guards.entity.tablePath ? rows.map((row) => keyOf(referenced, row)) : [];
  const written = rows.map((row) => writtenTo(guards, columns, row));
  return checkLinks(runner, guards, written, newKeys);
}

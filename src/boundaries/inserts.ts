import type {
  EntityMetadata,
  InsertResult,
  ObjectLiteral,
  QueryResult,
  QueryRunner,
} from 'typeorm';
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
import { insertCheckOf, scopeCheckOf } from './check/passing-rows.js';
import { cannotGuard } from './errors.js';
import {
  type Afterwards,
  assertHasParent,
  checkLinks,
  reportUncheckedLinks,
  writtenTo,
} from './foreign-keys.js';
import {
  type Guards,
  guardsOf,
  isColumnOf,
  isGuarded,
  isGuardedColumn,
  tenantAt,
} from './guards.js';
import { selectedValues, stampedSelect } from './insert-from-select.js';
import { keepingLoadedNulls, withoutAmbiguousNulls } from './loaded-writes.js';
import { refuseForMembers } from './members.js';
import { rulesOfNewRows } from './several/new-rows.js';
import { refuseNewIds, refuseTakenIds } from './repeated/taken-ids.js';
import type { Current } from './tenant/current.js';
import { namesNoneOfSeveral } from './tenant/errors.js';
import { needsStamp, stamp, tenantOfRow } from './tenant/stamps.js';
import { guardedUpsertSql, upsertError } from './upserts.js';

function insertGuards(builder: Builder, entity: EntityMetadata): Guards {
  return guardsOf(entity, writeChoices(builder, entity), 'insert');
}

/** An entity is stamped itself. A plain object is copied, as it may be meant for many tenants. */
function stampedRows(own: readonly Current[], rows: readonly ObjectLiteral[]): ObjectLiteral[] {
  const stamped = [...rows];
  // All are checked before the first is changed.
  const needed = own.map((current) =>
    rows.map((row) => {
      const tenant = tenantOfRow(current, row);
      return needsStamp(tenant, row) && tenant;
    }),
  );
  for (const tenants of needed) {
    rows.forEach((row, index) => {
      const tenant = tenants[index];
      if (!tenant) return;
      if (stamped[index] === row && isPlainObject(row)) stamped[index] = copyOfLoaded(row);
      stamp(tenant, stamped[index] as ObjectLiteral);
    });
  }
  return stamped;
}

/** The levels whose column the statement lacks. */
function leftOut(
  entity: EntityMetadata,
  own: readonly Current[],
  columns: readonly Column[],
): Current[] {
  return own.filter((current, index) => {
    const { column, property, name } = current.level;
    if ((column.isGenerated && column.generationStrategy !== 'uuid') || column.generatedType) {
      throw cannotGuard(
        entity,
        `the database generates "${property}"`,
        `Create a ${name} inside withoutScopes(['${name}'], body).`,
      );
    }
    const isFirst = own.findIndex((other) => isColumnOf(other, column)) === index;
    return isFirst && !columns.some((one) => isColumnOf(current, one));
  });
}

/** Whether an insert may put anything but NULL into a column. */
function setsColumn(builder: Builder, column: Column): boolean {
  if (!insertedColumns(builder).some((one) => one.databaseName === column.databaseName))
    return false;
  const isGiven = (row: ObjectLiteral): boolean => (column.getEntityValue(row) ?? null) !== null;
  return insertedSelectOf(builder) !== undefined || valueSetsOf(builder).some(isGiven);
}

/** The SQL of an insert, with each row stamped and an upsert guarded. */
export function guardedInsertSql(
  builder: Builder,
  entity: EntityMetadata,
  render: (builder: Builder) => string,
): string {
  if (!isGuarded(entity)) return keepingLoadedNulls(builder, entity, render(builder));
  const guards = insertGuards(builder, entity);
  const { choices, currents, links } = guards;
  refuseForMembers(entity, choices, 'create');
  reportUncheckedLinks(entity, choices, (column) => setsColumn(builder, column));
  if (currents.length > 0 || links.length > 0 || scopeCheckOf(entity, choices))
    refuseInCommonTable(builder, entity);

  const own = currents.filter(({ level }) => !level.through);
  const given = insertedColumns(builder);
  const added = leftOut(entity, own, given);
  const columns = [...given, ...added.map(({ level }) => level.column)];
  const select = insertedSelectOf(builder);

  const changes: Partial<InsertMap> = {};
  if (select && added.length > 0) {
    const tenants = added.map(({ level, one }) => {
      if (one) return one;
      throw namesNoneOfSeveral(level);
    });
    changes.insertFromSelect = stampedSelect(select, tenants);
  }
  if (own.length > 0 && !select && builder.expressionMap.valuesSet) {
    const rows = stampedRows(own, valueSetsOf(builder));
    const twins = columns.filter((column) =>
      own.some((current) => column !== current.level.column && isColumnOf(current, column)),
    );
    if (twins.length > 0) for (const row of rows) writtenTo(guards, twins, row);
    changes.valuesSet = rows;
  }
  const sql = withChanges(builder.expressionMap, changes, () =>
    render(added.length > 0 ? standIn(builder, { getInsertedColumns: () => columns }) : builder),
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
  const state = stateOf(builder);
  // A `save` applies the rules itself, after its last statement.
  if (
    state?.linksChecked &&
    !scopeCheckOf(entity, writeChoices(builder, entity)) &&
    !state.editsRelation
  )
    return execute(builder);
  const guards = insertGuards(builder, entity);
  const send = (statement: Statement): Promise<QueryResult> => {
    const { builder: copy, runner, sql, parameters } = statement;
    const rules = state?.defer
      ? []
      : rulesOfNewRows(guards, ({ columns }) =>
          columns.every((one) => tenantAt(guards.tenants, one) ?? setsColumn(copy, one)),
        );
    const check = insertCheckOf(entity, guards.choices, rules);
    return check ? insertListingRows(statement, check) : runner.query(sql, parameters, true);
  };
  if (state?.linksChecked) return runChecked(builder, execute, { send });
  const given = valueSetsOf(builder);
  // A listener may yet say which of several tenants a row has.
  const rows = stampedRows(
    guards.currents.filter(({ level, one }) => one && !level.through),
    given,
  );

  const result = await runChecked(builder, execute, {
    changes: rows.length > 0 ? { valuesSet: rows } : {},
    check: (runner) => checkInsert(runner, builder, guards, rows),
    send,
  }).catch(async (error: unknown) => {
    throw await upsertError(guards, error);
  });

  // TypeORM has put the generated values into the copies.
  const { manager } = dataSourceOf(builder);
  given.forEach((row, index) => {
    if (row === rows[index]) return;
    // It reads back the whole primary key, and the object may be meant for another tenant next.
    const generated = { ...result.generatedMaps[index] };
    for (const { column } of guards.tenants) Reflect.deleteProperty(generated, column.propertyPath);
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
): Promise<Afterwards[]> {
  const insertFromSelect = insertedSelectOf(builder);
  const inserted = insertedColumns(builder);
  if (insertFromSelect) {
    await refuseNewIds(runner, guards, inserted);
    const selected = await selectedValues(runner, guards, insertFromSelect, inserted);
    for (const row of selected) assertHasParent(guards, row, true);
    return checkLinks(runner, guards, selected);
  }
  await refuseTakenIds(runner, guards, inserted, rows);
  if (guards.links.length === 0) return [];

  const columns = inserted.filter(
    (column) => isGuardedColumn(guards, column) && !tenantAt(guards.tenants, column),
  );
  const newKeys = ({ target, referenced }: Link): Key[] =>
    target.tablePath === guards.entity.tablePath ? rows.map((row) => keyOf(referenced, row)) : [];
  const written = rows.map((row) => writtenTo(guards, columns, row));
  for (const row of written) assertHasParent(guards, row, true);
  return checkLinks(runner, guards, written, newKeys);
}

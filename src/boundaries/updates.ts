import type { EntityMetadata, ObjectLiteral, QueryRunner } from 'typeorm';
import { type RowRule, stateOf, writeChoices } from '../scopes/choose/index.js';
import { allOf, isUnmet } from '../sql/conditions.js';
import { workingCopy } from '../typeorm/builder-copies.js';
import { type Builder, type Column, escapedColumn } from '../typeorm/members.js';
import { isJunction } from '../typeorm/metadata/relations.js';
import { settingPaths, updatedPaths, valueSetsOf, withChanges } from '../typeorm/writes.js';
import { assignedPaths } from './assigned-paths.js';
import { refuseInCommonTable, runChecked } from './before-statement.js';
import { scopeCheckOf } from './check/passing-rows.js';
import { updateListingRows } from './check/updated-rows.js';
import { cannotGuard } from './errors.js';
import {
  assertHasParent,
  checkLinks,
  reportUncheckedLinks,
  type Written,
  writtenTo,
} from './foreign-keys.js';
import { type Guards, guardsOf, isColumnOf, isGuarded, isGuardedColumn } from './guards.js';
import { withoutAmbiguousNulls } from './loaded-writes.js';
import { refuseForMembers } from './members.js';
import { namedRows } from './named-rows.js';
import { ruleOfChangedRows } from './several/changed-rows.js';
import { rulesOfNewRows } from './several/new-rows.js';
import { namesSeveralTenants } from './tenant/current.js';
import { onlyAdminMay } from './tenant/errors.js';
import { isMember, levelsOf } from './tenant/levels.js';
import { assertOwnKeys, stamp, tenantOfRow } from './tenant/stamps.js';

function updateGuards(builder: Builder, entity: EntityMetadata): Guards {
  return guardsOf(entity, writeChoices(builder, entity), 'update');
}

function assignedColumns(builder: Builder, { entity, tenants }: Guards): Column[] {
  const [values = {}] = valueSetsOf(builder);
  for (const tenant of tenants) assertOwnKeys(tenant, values);
  const paths = assignedPaths(builder, entity, tenants) ?? updatedPaths(builder, entity, values);
  return paths.flatMap((path) => entity.findColumnsWithPropertyPath(path));
}

function guardedValues(builder: Builder, guards: Guards, columns: readonly Column[]): Written {
  const [values = {}] = valueSetsOf(builder);
  const guarded = columns.filter((column) => isGuardedColumn(guards, column));
  return writtenTo(guards, guarded, values);
}

/** The values to render, once it is sure that they move no row to another tenant. */
function checkedValues(builder: Builder, guards: Guards): ObjectLiteral | undefined {
  const { entity, choices, currents } = guards;
  const columns = assignedColumns(builder, guards);
  const written = guardedValues(builder, guards, columns);
  assertHasParent(guards, written, false);
  if (written.size > 0 || scopeCheckOf(entity, choices)) refuseInCommonTable(builder, entity);

  let [values] = valueSetsOf(builder);
  const isSet = (column: Column): boolean =>
    columns.includes(column) && (column.getEntityValue(values ?? {}) ?? null) !== null;
  reportUncheckedLinks(entity, choices, isSet);
  for (const current of currents) {
    if (!values || !columns.some((column) => isColumnOf(current, column))) continue;
    // In its one spelling, or SQLite would store it as another tenant.
    values = { ...values };
    stamp(tenantOfRow(current, values), values);
  }
  return values;
}

/** An update of a member's delete date would be a soft delete or a restore. */
function ruleOfMembers(
  builder: Builder,
  guards: Guards,
  columns: readonly Column[],
): RowRule | undefined {
  const { entity, choices, currents } = guards;
  const levels = currents.map(({ level }) => level).filter(isMember);
  const mark = columns.find(({ isDeleteDate }) => isDeleteDate);
  if (!mark || levels.length === 0) return undefined;
  if ((mark.getEntityValue(valueSetsOf(builder)[0] ?? {}) ?? null) !== null)
    refuseForMembers(entity, choices, 'delete or restore');
  return {
    condition: (host, alias) => `${escapedColumn(host, alias, mark)} IS NULL`,
    refusal: () => onlyAdminMay('delete or restore', levels),
  };
}

const mayHaveRules = (entity: EntityMetadata): boolean =>
  levelsOf(entity).some(isMember) ||
  (isJunction(entity) ? isGuarded(entity) : levelsOf(entity).length > 0 && namesSeveralTenants());

/** What each row that an update reaches must meet, given the values that it sets. */
function rulesOfUpdate(builder: Builder, entity: EntityMetadata): RowRule[] {
  if (!mayHaveRules(entity)) return [];
  const guards = updateGuards(builder, entity);
  if (isJunction(entity) && rulesOfNewRows(guards).length > 0) {
    const what = 'its links may be shared, or of several tenants';
    throw cannotGuard(entity, what, 'Delete the link, and insert another.');
  }
  const columns = assignedColumns(builder, guards);
  const written = guardedValues(builder, guards, columns);
  const changed = ruleOfChangedRows(guards, (column) => {
    const value = written.get(column.databaseName);
    if (value === undefined) return undefined;
    return value === null ? null : ({ bind }) => bind(value);
  });
  return [changed, ruleOfMembers(builder, guards, columns)].filter((rule) => rule !== undefined);
}

/** The rules go into the statement too, so that it spares a row which came to match after the check. */
export function updateCondition(builder: Builder, entity: EntityMetadata): string {
  const rules = rulesOfUpdate(builder, entity);
  if (rules.length > 0) refuseInCommonTable(builder, entity);
  return allOf(rules.map(({ condition }) => condition(builder, entity.tableName)));
}

async function checkRules(
  runner: QueryRunner,
  builder: Builder,
  entity: EntityMetadata,
): Promise<void> {
  for (const rule of rulesOfUpdate(builder, entity)) {
    const copy = workingCopy(builder);
    const fails = isUnmet(rule.condition(copy, entity.tableName));
    const found = await namedRows({ builder: copy, runner }, entity.primaryColumns, 'none', fails);
    if (found.length > 0) throw rule.refusal();
  }
}

/** The SQL of an update that keeps each row's tenant, and the links that a load did not show. */
export function guardedUpdateSql(
  builder: Builder,
  entity: EntityMetadata,
  render: (builder: Builder) => string,
): string {
  const guards = isGuarded(entity) ? updateGuards(builder, entity) : undefined;
  const paths = assignedPaths(builder, entity, guards?.tenants ?? []);
  const valuesSet = guards && checkedValues(builder, guards);
  return withChanges(builder.expressionMap, valuesSet ? { valuesSet } : {}, () =>
    render(paths ? settingPaths(builder, paths) : builder),
  );
}

export function guardedUpdate<T>(
  builder: Builder,
  entity: EntityMetadata,
  execute: (builder: Builder) => Promise<T>,
): Promise<T> {
  return withoutAmbiguousNulls(builder, entity, () =>
    isGuarded(entity) ? checkedUpdate(builder, entity, execute) : execute(builder),
  );
}

async function checkedUpdate<T>(
  builder: Builder,
  entity: EntityMetadata,
  execute: (builder: Builder) => Promise<T>,
): Promise<T> {
  const scopeCheck = scopeCheckOf(entity, writeChoices(builder, entity));
  const linksChecked = stateOf(builder)?.linksChecked;
  const isPlain = !scopeCheck && !mayHaveRules(entity);
  if (linksChecked && isPlain) return execute(builder);
  const guards = updateGuards(builder, entity);
  if (guards.links.length === 0 && isPlain) return execute(builder);

  return runChecked(builder, execute, {
    async check(runner) {
      const afterwards = linksChecked
        ? []
        : await checkLinks(runner, guards, [
            guardedValues(builder, guards, assignedColumns(builder, guards)),
          ]);
      await checkRules(runner, builder, entity);
      return afterwards;
    },
    send:
      scopeCheck &&
      ((statement) => updateListingRows(statement, scopeCheck, assignedColumns(builder, guards))),
  });
}

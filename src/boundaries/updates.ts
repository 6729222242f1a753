import type { EntityMetadata, ObjectLiteral, QueryRunner } from 'typeorm';
import { stateOf, writeChoices } from '../scopes/choose/index.js';
import type { Builder, Column } from '../typeorm/members.js';
import { settingPaths, valueSetsOf, withChanges } from '../typeorm/writes.js';
import { assignedColumns, assignedPaths, guardedValues, updateGuards } from './assigned-values.js';
import { refuseInCommonTable, runChecked } from './before-statement.js';
import { scopeCheckOf } from './check/passing-rows.js';
import { updateListingRows } from './check/updated-rows.js';
import {
  type Afterwards,
  assertHasParent,
  checkLinks,
  reportUncheckedLinks,
} from './foreign-keys.js';
import { type Guards, isColumnOf, isGuarded } from './guards.js';
import { withoutAmbiguousNulls } from './loaded-writes.js';
import { mayTakeId, refuseNewIds } from './repeated/taken-ids.js';
import { stamp, tenantOfRow } from './tenant/stamps.js';
import { checkRules, mayHaveRules } from './update-rules.js';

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
  if (guards.links.length === 0 && isPlain && !mayTakeId(guards, entity.primaryColumns))
    return execute(builder);

  return runChecked(builder, execute, {
    async check(runner) {
      const afterwards = linksChecked ? [] : await checkValues(runner, builder, guards);
      await checkRules(runner, builder, entity);
      return afterwards;
    },
    send:
      scopeCheck &&
      ((statement) => updateListingRows(statement, scopeCheck, assignedColumns(builder, guards))),
  });
}

async function checkValues(
  runner: QueryRunner,
  builder: Builder,
  guards: Guards,
): Promise<Afterwards[]> {
  const columns = assignedColumns(builder, guards);
  await refuseNewIds(runner, guards, columns, valueSetsOf(builder)[0]);
  return checkLinks(runner, guards, [guardedValues(builder, guards, columns)]);
}

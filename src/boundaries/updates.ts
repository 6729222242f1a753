import type { EntityMetadata, ObjectLiteral } from 'typeorm';
import { stateOf, writeChoices } from '../scopes/choose/index.js';
import type { Builder, Column } from '../typeorm/members.js';
import { settingPaths, updatedPaths, valueSetsOf, withChanges } from '../typeorm/writes.js';
import { assignedPaths } from './assigned-paths.js';
import { refuseInCommonTable, runChecked } from './before-statement.js';
import { scopeCheckOf } from './check/passing-rows.js';
import { updateListingRows } from './check/updated-rows.js';
import { checkLinks, type Written, writtenTo } from './foreign-keys.js';
import {
  type Guards,
  guardsOf,
  isGuarded,
  isGuardedColumn,
  isTenantColumn,
  tenantsInTable,
} from './guards.js';
import { withoutAmbiguousNulls } from './loaded-writes.js';
import { assertOwnKeys, stamp } from './tenant/tenant.js';

function updateGuards(builder: Builder, entity: EntityMetadata): Guards {
  return guardsOf(entity, writeChoices(builder, entity), 'update');
}

function assignedColumns(builder: Builder, { entity, tenant }: Guards): Column[] {
  const [values = {}] = valueSetsOf(builder);
  if (tenant) assertOwnKeys(tenant, values);
  const paths = assignedPaths(builder, entity, tenant) ?? updatedPaths(builder, entity, values);
  return paths.flatMap((path) => entity.findColumnsWithPropertyPath(path));
}

function guardedValues(builder: Builder, guards: Guards, columns: readonly Column[]): Written {
  const [values = {}] = valueSetsOf(builder);
  const guarded = columns.filter((column) => isGuardedColumn(guards, column));
  return writtenTo(guards, guarded, values);
}

/** The values to render, once it is sure that they move no row to another tenant. */
function checkedValues(builder: Builder, guards: Guards): ObjectLiteral | undefined {
  const { entity, choices, tenant } = guards;
  const columns = assignedColumns(builder, guards);
  if (guardedValues(builder, guards, columns).size > 0 || scopeCheckOf(entity, choices))
    refuseInCommonTable(builder, entity);

  let [values] = valueSetsOf(builder);
  const own = tenant ? [tenant] : [];
  for (const one of entity.childEntityMetadatas.length > 0 ? tenantsInTable(guards) : own) {
    const holding = columns.filter((column) => isTenantColumn(one, column));
    if (!values || holding.length === 0) continue;
    refuseInCommonTable(builder, entity);
    writtenTo({ ...guards, tenant: one }, holding, values);
    // In its one spelling, or SQLite would store it as another tenant.
    values = { ...values };
    stamp(one, values);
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
  const paths = assignedPaths(builder, entity, guards?.tenant);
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
  if (linksChecked && !scopeCheck) return execute(builder);
  const guards = updateGuards(builder, entity);
  if (guards.links.length === 0 && !scopeCheck) return execute(builder);

  return runChecked(builder, execute, {
    async check(runner) {
      if (linksChecked) return;
      const written = guardedValues(builder, guards, assignedColumns(builder, guards));
      await checkLinks(runner, guards, [written]);
    },
    send:
      scopeCheck &&
      ((statement) => updateListingRows(statement, scopeCheck, assignedColumns(builder, guards))),
  });
}

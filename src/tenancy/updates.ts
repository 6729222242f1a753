import type { EntityMetadata } from 'typeorm';
import { stateOf, writeChoices } from '../scopes/builder-state.js';
import type { Builder } from '../typeorm/members.js';
import { updatedColumns, valueSetsOf } from '../typeorm/writes.js';
import { refuseInCommonTable, runChecked } from './checked-run.js';
import { type Guards, guardsOf, isGuardedColumn } from './guards.js';
import { stamp } from './tenant.js';
import { checkLinks, type Written, writtenTo } from './written-values.js';

function updateGuards(builder: Builder, entity: EntityMetadata): Guards {
  return guardsOf(entity, writeChoices(builder, entity), 'update');
}

function guardedValues(builder: Builder, guards: Guards): Written {
  const [values = {}] = valueSetsOf(builder);
  const columns = updatedColumns(builder, guards.entity, values);
  return writtenTo(
    guards,
    columns.filter((column) => isGuardedColumn(guards, column)),
    values,
  );
}

/** The values to render, once it is sure that they move no row to another tenant. */
export function checkedUpdateValues(builder: Builder, entity: EntityMetadata): object | undefined {
  const guards = updateGuards(builder, entity);
  const written = guardedValues(builder, guards);
  if (written.size > 0) refuseInCommonTable(builder, entity);

  const { tenant } = guards;
  const [values] = valueSetsOf(builder);
  if (!tenant || !written.has(tenant.column.databaseName)) {
    return builder.expressionMap.valuesSet;
  }
  // In its one spelling, or SQLite would store it as another tenant.
  const copy = { ...values };
  stamp(tenant, copy);
  return copy;
}

export async function guardedUpdate<T>(
  builder: Builder,
  entity: EntityMetadata,
  execute: (builder: Builder) => Promise<T>,
): Promise<T> {
  if (stateOf(builder)?.linksChecked) return execute(builder);
  const guards = updateGuards(builder, entity);
  if (guards.links.length === 0) return execute(builder);
  return runChecked(builder, execute, {
    check: (runner) => checkLinks(runner, guards, [guardedValues(builder, guards)]),
  });
}

import type { EntityMetadata, QueryRunner } from 'typeorm';
import { ScopekitError } from '../errors.js';
import {
  byKey,
  type Choices,
  choicesAbout,
  everyRow,
  stateOf,
  writeChoices,
} from '../scopes/choose/index.js';
import { hasBoundary, linksOf } from '../scopes/declare/index.js';
import { junctionChoices } from '../scopes/filter/index.js';
import { type KeyedRows, visibleKeys } from '../scopes/select/index.js';
import { filterUnder } from '../scopes/write/index.js';
import { atomically } from '../sql/atomically.js';
import { type Key, keyText } from '../sql/keys.js';
import { type Builder, dataSourceOf, tableRootOf } from '../typeorm/members.js';
import { perEntity } from '../typeorm/metadata/registry.js';
import { isJunction } from '../typeorm/metadata/relations.js';
import { refuseInCommonTable, runChecked } from './before-statement.js';
import { cascadesOutOfScope } from './errors.js';
import { boundaryNames } from './guards.js';
import { anyBeyondBoundary } from './look-ups.js';
import { namedRows } from './named-rows.js';

type ForeignKey = EntityMetadata['foreignKeys'][number];

const isBounded = (entity: EntityMetadata): boolean =>
  isJunction(entity) ? linksOf(entity).length > 0 : hasBoundary(entity);

/** The foreign keys by which the database acts when a row of this table is deleted. */
const actionsOn = perEntity((entity): readonly ForeignKey[] =>
  dataSourceOf(entity)
    .entityMetadatas.flatMap(({ foreignKeys }) => foreignKeys)
    .filter(
      ({ referencedTablePath, onDelete }) =>
        referencedTablePath === entity.tablePath && /CASCADE|SET|DEFAULT/.test(onDelete ?? ''),
    ),
);

/** The tables with a boundary that deleting a row of a shared one may reach. */
const boundedBelow = perEntity((entity): readonly EntityMetadata[] => {
  const shared = new Set(isBounded(entity) ? [] : [entity]);
  const bounded = new Set<EntityMetadata>();
  for (const table of shared) {
    for (const { entityMetadata, onDelete } of actionsOn(table)) {
      if (isBounded(entityMetadata)) bounded.add(tableRootOf(entityMetadata));
      else if (onDelete === 'CASCADE') shared.add(entityMetadata);
    }
  }
  return [...bounded];
});

export const cascadesOverBoundary = (entity: EntityMetadata): boolean =>
  boundedBelow(entity).length > 0;

function choicesFor(table: EntityMetadata, choices: Choices | undefined): Choices {
  return isJunction(table)
    ? junctionChoices(table, ({ target }) => choicesAbout(choices, target))
    : byKey(table, choicesAbout(choices, table));
}

/** Code that has no tenant acts for none, and may do to a shared table what TypeORM lets it. */
function boundariesInForce(builder: Builder, entity: EntityMetadata): EntityMetadata[] {
  const choices = writeChoices(builder, entity);
  return boundedBelow(entity).filter((table) => {
    try {
      return filterUnder(builder.createQueryBuilder(), table, 'below', choicesFor(table, choices));
    } catch (error) {
      const codes = ['MISSING_TENANT', 'UNDEFINED_IN_SCOPE'];
      if (error instanceof ScopekitError && codes.includes(error.code)) return false;
      throw error;
    }
  });
}

/** Runs a tenant's delete of shared rows, unless the database would carry it on to another tenant's. */
export function guardedDelete<T>(
  builder: Builder,
  entity: EntityMetadata,
  execute: (builder: Builder) => Promise<T>,
): Promise<T> {
  return cascadesOverBoundary(entity) ? checkedDelete(builder, entity, execute) : execute(builder);
}

async function checkedDelete<T>(
  builder: Builder,
  entity: EntityMetadata,
  execute: (builder: Builder) => Promise<T>,
): Promise<T> {
  const guarded = boundariesInForce(builder, entity);
  if (guarded.length === 0) return execute(builder);
  const choices = writeChoices(builder, entity);
  const refusal = (table: EntityMetadata): Error => {
    const ends = isJunction(table) ? linksOf(table).map(({ target }) => target) : [table];
    const names = ends.flatMap((end) => boundaryNames(end, choicesAbout(choices, end)));
    return cascadesOutOfScope(entity, table, [...new Set(names)]);
  };

  return runChecked(builder, execute, {
    send: (statement) =>
      atomically(statement.runner, async () => {
        const { runner, sql, parameters } = statement;
        const doomed = await namedRows(statement, entity.primaryColumns);
        for await (const rows of reached(runner, tableRootOf(entity), doomed, new Set())) {
          const within = { ...rows, choices: choicesFor(rows.entity, choices) };
          if (guarded.includes(rows.entity) && (await anyBeyondBoundary(runner, within)))
            throw refusal(rows.entity);
        }
        return runner.query(sql, parameters, true);
      }),
  });
}

export function refuseDeleteInCommonTable(builder: Builder, entity: EntityMetadata): void {
  if (stateOf(builder)?.inCommonTable && boundariesInForce(builder, entity).length > 0)
    refuseInCommonTable(builder, entity);
}

/** The rows of tables with a boundary that refer to these, or to the shared rows that go with them. */
async function* reached(
  runner: QueryRunner,
  table: EntityMetadata,
  keys: readonly Key[],
  visited: Set<string>,
): AsyncGenerator<KeyedRows> {
  const columns = table.primaryColumns;
  const fresh = keys.filter(
    (key) => visited.size < visited.add(`${table.tablePath} ${keyText(columns, key)}`).size,
  );
  if (fresh.length === 0) return;

  for (const key of actionsOn(table)) {
    const child = tableRootOf(key.entityMetadata);
    if (!isBounded(child) && !(key.onDelete === 'CASCADE' && cascadesOverBoundary(child))) continue;
    const doomed = { entity: table, columns, keys: fresh, choices: everyRow(table) };
    const isPrimary =
      String(key.referencedColumnNames) === String(columns.map((own) => own.databaseName));
    const values = isPrimary ? fresh : await visibleKeys(runner, doomed, key.referencedColumns);
    const rows = {
      entity: child,
      columns: key.columns,
      keys: values.filter((value) => !value.includes(null)),
      choices: everyRow(child),
    };
    if (isBounded(child)) yield rows;
    else
      yield* reached(runner, child, await visibleKeys(runner, rows, child.primaryColumns), visited);
  }
}

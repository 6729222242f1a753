import type { EntityMetadata, QueryRunner } from 'typeorm';
import { requireDialect } from '../dialects/dialect.js';
import { lockClause } from '../dialects/set-statements.js';
import { ScopekitError } from '../errors.js';
import {
  byKey,
  type Choices,
  choicesAbout,
  everyRow,
  markApplied,
  stateOf,
  writeChoices,
} from '../scopes/choose/index.js';
import { linksOf, scopesOf } from '../scopes/declare/index.js';
import { junctionChoices } from '../scopes/filter/index.js';
import { withoutScopes } from '../scopes/index.js';
import { type KeyedRows, queriesFor, visibleKeys } from '../scopes/select/index.js';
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

/** The foreign keys by which the database acts when a row of this table is deleted. */
const actionsOn = perEntity((entity): readonly ForeignKey[] =>
  dataSourceOf(entity)
    .entityMetadatas.flatMap(({ foreignKeys }) => foreignKeys)
    .filter(
      ({ referencedTablePath, onDelete }) =>
        referencedTablePath === entity.tablePath && /CASCADE|SET|DEFAULT/.test(onDelete ?? ''),
    ),
);

/** The tables whose rows the database may delete or change together with one of this table. */
const tablesBelow = perEntity((entity): ReadonlySet<EntityMetadata> => {
  const deleted = new Set([entity]);
  const reached = new Set<EntityMetadata>();
  for (const table of deleted) {
    for (const { entityMetadata, onDelete } of actionsOn(table)) {
      reached.add(tableRootOf(entityMetadata));
      if (onDelete === 'CASCADE') deleted.add(tableRootOf(entityMetadata));
    }
  }
  return reached;
});

function requiredScopesOf(table: EntityMetadata): string[] {
  return scopesOf(tableRootOf(table)).defaults.flatMap(({ scope }) =>
    scope.required ? scope.name : [],
  );
}

/** Those among them that have a boundary which this table lacks. The links of a row with a boundary are its own. */
const boundedBelow = perEntity((entity): readonly EntityMetadata[] => {
  const own = requiredScopesOf(entity);
  return [...tablesBelow(entity)].filter((table) =>
    isJunction(table)
      ? own.length === 0 && linksOf(table).length > 0
      : requiredScopesOf(table).some((name) => !own.includes(name)),
  );
});

export const cascadesOverBoundary = (entity: EntityMetadata): boolean =>
  boundedBelow(entity).length > 0;

function filterOf(table: EntityMetadata, choices: Choices): string {
  return filterUnder(dataSourceOf(table).createQueryBuilder(), table, 'below', choices);
}

/** Code that has no tenant or no user acts for none, so that scope does not keep it from deleting. */
function choicesFor(table: EntityMetadata, given: Choices | undefined): Choices {
  if (isJunction(table)) return junctionChoices(table, ({ target }) => choicesFor(target, given));
  const choices = byKey(table, choicesAbout(given, table));
  const names = requiredScopesOf(table);
  const lifting = (more: string[]): Choices => ({
    ...choices,
    lifted: [...choices.lifted, ...more],
  });
  const lacksValue = (name: string): boolean => {
    try {
      filterOf(table, lifting(names.filter((other) => other !== name)));
      return false;
    } catch (error) {
      const codes = ['MISSING_TENANT', 'UNDEFINED_IN_SCOPE'];
      if (error instanceof ScopekitError && codes.includes(error.code)) return true;
      throw error;
    }
  };
  return lifting(names.filter(lacksValue));
}

function boundariesInForce(entity: EntityMetadata, choices: Choices | undefined): EntityMetadata[] {
  // A scope that the entity has too needs no check below it.
  const own = requiredScopesOf(entity);
  return boundedBelow(entity).filter((table) => {
    const acting = choicesFor(table, choices);
    return filterOf(table, { ...acting, lifted: [...acting.lifted, ...own] });
  });
}

/** Runs a delete, unless the database's `ON DELETE` would carry it over a boundary. */
export function guardedDelete<T>(
  builder: Builder,
  entity: EntityMetadata,
  execute: (builder: Builder) => Promise<T>,
): Promise<T> {
  const isDone = !cascadesOverBoundary(entity) || stateOf(builder)?.linksChecked;
  return isDone ? execute(builder) : checkedDelete(builder, entity, execute);
}

async function checkedDelete<T>(
  builder: Builder,
  entity: EntityMetadata,
  execute: (builder: Builder) => Promise<T>,
): Promise<T> {
  const choices = writeChoices(builder, entity);
  if (boundariesInForce(entity, choices).length === 0) return execute(builder);
  return runChecked(builder, execute, {
    send: (statement) =>
      atomically(statement.runner, async () => {
        const { runner, sql, parameters } = statement;
        const columns = entity.primaryColumns;
        const keys = await namedRows(statement, columns);
        await refuseCascades(runner, { entity, columns, keys, choices });
        return runner.query(sql, parameters, true);
      }),
  });
}

/** The same for the rows that a `remove` or a `save` is to delete, before it deletes the links by which others pass. */
export async function checkRemovals(runner: QueryRunner, doomed: KeyedRows): Promise<void> {
  const { entity, choices, keys } = doomed;
  if (keys.length === 0 || boundariesInForce(entity, choices).length === 0) return;
  const lock = lockClause(
    requireDialect(dataSourceOf(entity), `Checking this write to ${entity.name}`),
    'update',
  );
  for (const { query, condition } of queriesFor(runner, doomed)) {
    markApplied(query);
    const [sql, parameters] = query.where(condition).withDeleted().getQueryAndParameters();
    await runner.query(sql + lock, parameters);
  }
  await refuseCascades(runner, doomed);
}

export function refuseDeleteInCommonTable(builder: Builder, entity: EntityMetadata): void {
  if (!stateOf(builder)?.inCommonTable) return;
  if (boundariesInForce(entity, writeChoices(builder, entity)).length > 0)
    refuseInCommonTable(builder, entity);
}

/** The doomed rows are locked, so no row comes to refer to them meanwhile. */
async function refuseCascades(
  runner: QueryRunner,
  { entity, keys, choices }: KeyedRows,
): Promise<void> {
  const guarded = boundariesInForce(entity, choices);
  for await (const rows of reached(runner, tableRootOf(entity), keys, guarded, new Set())) {
    const table = rows.entity;
    const within = { ...rows, choices: choicesFor(table, choices) };
    // A child that belongs to its parent is not another's because that is hidden or deleted.
    const isBeyond = withoutScopes(() => anyBeyondBoundary(runner, within, { seesDeleted: true }));
    if (!(await isBeyond)) continue;
    const ends = isJunction(table) ? linksOf(table).map(({ target }) => target) : [table];
    const names = ends.flatMap((end) => boundaryNames(end, choicesAbout(choices, end)));
    const crossed = names.filter((name) => !requiredScopesOf(entity).includes(name));
    throw cascadesOutOfScope(entity, table, [...new Set(crossed)]);
  }
}

/** The rows of the guarded tables that refer to these, or to the rows that go with them. */
async function* reached(
  runner: QueryRunner,
  table: EntityMetadata,
  keys: readonly Key[],
  guarded: readonly EntityMetadata[],
  visited: Set<string>,
): AsyncGenerator<KeyedRows> {
  const columns = table.primaryColumns;
  const fresh = keys.filter(
    (key) => visited.size < visited.add(`${table.tablePath} ${keyText(columns, key)}`).size,
  );
  if (fresh.length === 0) return;

  for (const key of actionsOn(table)) {
    const child = tableRootOf(key.entityMetadata);
    const leadsOn =
      key.onDelete === 'CASCADE' && guarded.some((other) => tablesBelow(child).has(other));
    if (!leadsOn && !guarded.includes(child)) continue;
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
    if (guarded.includes(child)) yield rows;
    if (!leadsOn) continue;
    const below = await visibleKeys(runner, rows, child.primaryColumns);
    yield* reached(runner, child, below, guarded, visited);
  }
}

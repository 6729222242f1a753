import type { EntityMetadata, QueryRunner } from 'typeorm';
import { getContext } from '../context.js';
import { requireDialect } from '../dialects/dialect.js';
import { lockClause } from '../dialects/set-statements.js';
import { ScopekitError } from '../errors.js';
import {
  byKey,
  type Choices,
  choicesAbout,
  markApplied,
  stateOf,
  writeChoices,
} from '../scopes/choose/index.js';
import { linksOf } from '../scopes/declare/index.js';
import { junctionChoices } from '../scopes/filter/index.js';
import { withoutScopes } from '../scopes/index.js';
import { type KeyedRows, queriesFor, visibleKeys } from '../scopes/select/index.js';
import { filterUnder } from '../scopes/write/index.js';
import { atomically } from '../sql/atomically.js';
import { allOf } from '../sql/conditions.js';
import { type Key, keyText } from '../sql/keys.js';
import { ownStatement } from '../statement-origins.js';
import { type Builder, dataSourceOf, tableRootOf } from '../typeorm/members.js';
import { isJunction } from '../typeorm/metadata/relations.js';
import { isBlank } from '../values.js';
import { quietly } from '../violations.js';
import { refuseInCommonTable, runChecked } from './before-statement.js';
import {
  actionsBelow,
  actionsOn,
  crossingActions,
  type DeleteAction,
  requiredScopesOf,
} from './delete-actions.js';
import { cascadesOutOfScope } from './errors.js';
import { boundaryNames, levelsInForce } from './guards.js';
import { anyBeyondBoundary, keySpaceOf } from './look-ups.js';
import { namedRows } from './named-rows.js';
import { leavesOrphans } from './tenant/errors.js';
import { levelsOf, sameColumns } from './tenant/levels.js';

/** The keys of the rows of a table that the same call deletes as well. */
type AlsoRemoved = (table: EntityMetadata) => readonly Key[];

export const cascadesOverBoundary = (entity: EntityMetadata): boolean =>
  crossingActions(entity).length > 0;

function filterOf(table: EntityMetadata, choices: Choices): string {
  return filterUnder(dataSourceOf(table).createQueryBuilder(), table, 'below', choices);
}

/**
 * Code that has no tenant or no user acts for none, so that scope does not keep it from deleting. Code
 * that acts for a tenant needs the other levels too, or to have no team would be to have them all.
 */
function choicesFor(
  entity: EntityMetadata,
  table: EntityMetadata,
  given: Choices | undefined,
): Choices {
  if (isJunction(table))
    return junctionChoices(table, ({ target }) => choicesFor(entity, target, given));
  const choices = byKey(table, choicesAbout(given, table));
  const names = requiredScopesOf(table);
  const lifting = (more: string[]): Choices => ({
    ...choices,
    lifted: [...choices.lifted, ...more],
  });
  const lacksValue = (name: string): boolean => {
    try {
      quietly(() => filterOf(table, lifting(names.filter((other) => other !== name))));
      return !boundaryNames(table, choices).includes(name);
    } catch (error) {
      const codes = ['MISSING_TENANT', 'UNDEFINED_IN_SCOPE'];
      if (error instanceof ScopekitError && codes.includes(error.code)) return true;
      throw error;
    }
  };
  const actsForTenant = [...levelsInForce(entity, given), ...levelsInForce(table, choices)].some(
    ({ contextKey }) => !isBlank(getContext()[contextKey]),
  );
  const own = requiredScopesOf(entity);
  const isNeeded = (name: string): boolean =>
    actsForTenant && !own.includes(name) && levelsOf(table).some((level) => level.name === name);
  return lifting(names.filter((name) => !isNeeded(name) && lacksValue(name)));
}

function actionsInForce(entity: EntityMetadata, choices: Choices | undefined): DeleteAction[] {
  const own = requiredScopesOf(entity);
  const inForce = boundaryNames(entity, choices);
  return crossingActions(entity).filter(({ child, overreaches }) => {
    // A scope that the entity has too needs no check below it, where a tenant owns all that it sees.
    const spared = own.filter((name) => !overreaches || !inForce.includes(name));
    const acting = choicesFor(entity, child, choices);
    return filterOf(child, { ...acting, lifted: [...acting.lifted, ...spared] });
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
  if (actionsInForce(entity, choices).length === 0) return execute(builder);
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
export async function checkRemovals(
  runner: QueryRunner,
  doomed: KeyedRows,
  alsoRemoved: AlsoRemoved,
): Promise<void> {
  const { entity, choices, keys } = doomed;
  if (keys.length === 0 || actionsInForce(entity, choices).length === 0) return;
  const lock = lockClause(
    requireDialect(dataSourceOf(entity), `Checking this write to ${entity.name}`),
    'update',
  );
  const keySpace = await keySpaceOf(runner, doomed);
  for (const { query, condition } of queriesFor(runner, doomed)) {
    markApplied(query);
    const where = allOf([condition, filterUnder(query, entity, query.alias, keySpace)]);
    const [sql, parameters] = query.where(where).withDeleted().getQueryAndParameters();
    await runner.query(...ownStatement(sql + lock, parameters));
  }
  await refuseCascades(runner, doomed, alsoRemoved);
}

export function refuseDeleteInCommonTable(builder: Builder, entity: EntityMetadata): void {
  if (!stateOf(builder)?.inCommonTable) return;
  if (actionsInForce(entity, writeChoices(builder, entity)).length > 0)
    refuseInCommonTable(builder, entity);
}

/** The doomed rows are locked, so no row comes to refer to them meanwhile. */
async function refuseCascades(
  runner: QueryRunner,
  { entity, keys, choices }: KeyedRows,
  alsoRemoved: AlsoRemoved = () => [],
): Promise<void> {
  const guarded = actionsInForce(entity, choices);
  for await (const [action, rows] of reached(
    runner,
    { entity: tableRootOf(entity), keys, choices },
    guarded,
    new Set(),
  )) {
    const { child: table, deletes, overreaches } = action;
    const acting = choicesFor(entity, table, choices);
    const orphans = action.orphans.filter((level) => levelsInForce(table, acting).includes(level));
    if (orphans.length > 0) {
      const text = (key: Key): string => keyText(table.primaryColumns, key);
      const going = new Set(alsoRemoved(table).map(text));
      const children = await visibleKeys(runner, rows, table.primaryColumns);
      if (!children.every((key) => going.has(text(key))))
        throw leavesOrphans(entity, table, orphans);
    }

    const within = {
      ...rows,
      choices: { ...acting, access: deletes ? 'delete' : 'update' },
    } as const;
    // A child that belongs to its parent is not another's because that is hidden or deleted.
    const isBeyond = withoutScopes(() =>
      anyBeyondBoundary(runner, within, { seesDeleted: true, keySpace: rows.choices }),
    );
    if (!(await isBeyond)) continue;
    const ends = isJunction(table) ? linksOf(table).map(({ target }) => target) : [table];
    const names = ends.flatMap((end) => boundaryNames(end, choicesAbout(choices, end)));
    const crossed = names.filter((name) => overreaches || !requiredScopesOf(entity).includes(name));
    throw cascadesOutOfScope(entity, table, [...new Set(crossed)]);
  }
}

/** The rows that the guarded actions reach from these, or from the rows that go with them. */
async function* reached(
  runner: QueryRunner,
  { entity: table, keys, choices }: Omit<KeyedRows, 'columns'>,
  guarded: readonly DeleteAction[],
  visited: Set<string>,
): AsyncGenerator<[DeleteAction, KeyedRows]> {
  const columns = table.primaryColumns;
  const fresh = keys.filter(
    (key) => visited.size < visited.add(`${table.tablePath} ${keyText(columns, key)}`).size,
  );
  if (fresh.length === 0) return;

  for (const action of actionsOn(table)) {
    const { child, deletes, referenced } = action;
    const leadsOn = deletes && actionsBelow(child).some((other) => guarded.includes(other));
    if (!leadsOn && !guarded.includes(action)) continue;
    const doomed = {
      entity: table,
      columns,
      keys: fresh,
      choices: await keySpaceOf(runner, { entity: table, choices }),
    };
    const values = sameColumns(referenced, columns)
      ? fresh
      : await visibleKeys(runner, doomed, referenced);
    const rows = {
      entity: child,
      columns: action.columns,
      keys: values.filter((value) => !value.includes(null)),
      choices: await keySpaceOf(runner, { entity: child, choices }, table),
    };
    if (guarded.includes(action)) yield [action, rows];
    if (!leadsOn) continue;
    const below = await visibleKeys(runner, rows, child.primaryColumns);
    yield* reached(runner, { entity: child, keys: below, choices }, guarded, visited);
  }
}

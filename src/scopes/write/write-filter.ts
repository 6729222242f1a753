import type { EntityMetadata } from 'typeorm';
import { readsWrittenTable } from '../../dialects/dialect.js';
import { shared } from '../../shared-state.js';
import { allOf } from '../../sql/conditions.js';
import {
  type Builder,
  dataSourceOf,
  escapedColumn,
  escapedTable,
  resolveProperties,
} from '../../typeorm/members.js';
import { stateOf, writeChoices } from '../choose/builder-state.js';
import { type Choices, noChoices } from '../choose/choices.js';
import { scopesOf } from '../declare/entity-scopes.js';
import { isBoundedJunction, junctionConditions } from '../filter/junction-filter.js';
import { ScopeParameters } from '../filter/parameters.js';
import { deletionTest, type Rendering } from '../filter/rendering.js';
import { rowFilter } from '../filter/row-filter.js';
import { builderFor } from '../filter/scope-builder.js';
import { runScopes } from '../filter/scope-runs.js';

/** The setting `updateDeleted`. */
export const updates = shared('updates', () => ({ reachDeleted: true }));

/** The updates that TypeORM makes for a `save`, a relation or a tree name their rows, deleted or not. */
function skipsDeleted(builder: Builder, entity: EntityMetadata): boolean {
  if (updates.reachDeleted || !entity.deleteDateColumn) return false;
  const state = stateOf(builder);
  return builder.expressionMap.queryType === 'update' && !state?.linksChecked && !state?.handsDown;
}

const SUBQUERY = /\bselect\b/i;

/**
 * The finished SQL of the row filter that guards a write, or nothing if every row passes. Its
 * parameters are added to the builder.
 */
export function filterUnder(
  builder: Builder,
  entity: EntityMetadata,
  alias: string,
  choices: Choices | undefined,
  {
    seesDeleted,
    ownRowOnly,
    isLive,
  }: Pick<Rendering, 'seesDeleted'> & { ownRowOnly?: boolean; isLive?: boolean } = {},
): string {
  const host = builderFor(builder, entity, alias);
  const parameters = ScopeParameters.toWrite(builder);
  const rendering = { host, parameters, rowFilter, seesDeleted };
  const place = `w${choices?.id ?? 0}`;
  const { conditions, deleted } = rowFilter(rendering, {
    entity,
    alias,
    choices,
    place,
    access: 'write',
  });
  const filter = allOf([
    ...(ownRowOnly ? conditions.filter((condition) => !SUBQUERY.test(condition)) : conditions),
    ...junctionConditions(rendering, entity, alias, choices, choices?.access ?? 'update'),
    deletionTest(entity, alias, deleted, isLive ? 'live' : 'any'),
  ]);
  return filter && resolveProperties(host, filter);
}

/** The scopes that some choices lift by name, also by way of a named scope. */
export function liftedUnder(
  builder: Builder,
  entity: EntityMetadata,
  choices: Choices | undefined,
): Choices['lifted'] {
  if (!choices || (choices.named.length === 0 && !choices.replacement))
    return choices?.lifted ?? [];
  const alias = entity.tableName;
  const rendering = {
    host: builderFor(builder, entity, alias),
    parameters: ScopeParameters.toRun({}),
  };
  const ordinary = { ...choices, lifts: 'ordinary' } as const;
  return runScopes(rendering, { entity, alias, choices: ordinary, place: '', access: 'write' })
    .lifted;
}

/** What the rows of an update, a delete, a soft delete or a restore must meet beside its criteria. `also` is added to it. */
export function writeFilter(builder: Builder, entity: EntityMetadata, also = ''): string {
  let choices = writeChoices(builder, entity);
  const isLive = skipsDeleted(builder, entity);
  if (!choices && !isLive && !scopesOf(entity).declared && !isBoundedJunction(entity)) return also;
  if (builder.expressionMap.queryType === 'restore' && choices?.lifts !== 'all') {
    choices = { ...(choices ?? noChoices(entity)), lifts: 'ordinary' };
  }

  // A `remove` deletes a row's memberships first, and a scope that joins them would then spare the row.
  const ownRowOnly = stateOf(builder)?.rowsChecked?.(entity) ?? false;
  // A write has no alias, so the name of its table serves as one.
  const scopes = filterUnder(builder, entity, entity.tableName, choices, { ownRowOnly, isLive });
  const filter = also ? allOf([scopes, also]) : scopes;
  if (readsWrittenTable(dataSourceOf(builder)) || !SUBQUERY.test(filter)) return filter;
  if (!new RegExp(`\\b${entity.tableName.replace(/\W/g, '.')}\\b(?!.?\\.)`).test(filter)) {
    return filter;
  }

  const keys = entity.primaryColumns
    .map((column) => escapedColumn(builder, entity.tableName, column))
    .join(', ');
  // DISTINCT keeps MySQL from merging the derived table into the statement again.
  const passing = `SELECT DISTINCT ${keys} FROM ${escapedTable(builder, entity)} WHERE ${filter}`;
  // Another tenant may have rows with the same keys. A junction table's filter is all subqueries.
  const own = filterUnder(builder, entity, entity.tableName, choices, { ownRowOnly: true });
  return allOf([
    SUBQUERY.test(own) ? '' : own,
    `(${keys}) IN (SELECT * FROM (${passing}) scope_rows)`,
  ]);
}

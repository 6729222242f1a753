import { aliasesInsertedTable, requireDialect } from '../dialects/dialect.js';
import { guardUpsert, isUpsertGuardFailure } from '../dialects/upsert-guard.js';
import { byKey } from '../scopes/choices.js';
import { filterUnder } from '../scopes/write-filter.js';
import {
  type Builder,
  type Column,
  dataSourceOf,
  escapedColumn,
  tableRootOf,
} from '../typeorm/members.js';
import { insertedColumns, type InsertMap } from '../typeorm/writes.js';
import { cannotGuard, rowOutOfScope } from './errors.js';
import { boundaryNames, type Guards, guardsOf, isGuardedColumn, isTenantColumn } from './guards.js';
import { partOfKey } from './written-values.js';

const USE_OR_UPDATE = 'Use upsert(), or orUpdate() with a list of columns.';

export function isUpsert(builder: Builder): boolean {
  const { onUpdate, onConflict } = builder.expressionMap as Partial<InsertMap>;
  return Boolean(onUpdate ?? onConflict);
}

/** Makes the statement fail if it meets a row beyond a boundary. */
export function guardedUpsertSql(builder: Builder, guards: Guards, sql: string): string {
  const { entity, choices } = guards;
  assertOnlyCheckedValues(builder, guards);
  const root = tableRootOf(entity);
  if (boundaryNames(root, choices).length === 0) return sql;

  const dataSource = dataSourceOf(builder);
  const dialect = requireDialect(dataSource, `An upsert of ${entity.name} under a required scope`);
  const isAliased = aliasesInsertedTable(dataSource) && builder.alias !== entity.tablePath;
  const alias = isAliased ? builder.alias : entity.tableName;
  const allowed = filterUnder(builder, root, alias, byKey(root, choices));
  if (!allowed) return sql;

  const key = escapedColumn(builder, alias, root.primaryColumns[0] as Column);
  const guarded = guardUpsert(dialect, sql, allowed, key);
  if (guarded) return guarded;
  throw cannotGuard(entity, 'its conflict clause has an unknown form', USE_OR_UPDATE);
}

/** The inserted values are checked, so the update may set a guarded column to nothing else. */
function assertOnlyCheckedValues(builder: Builder, guards: Guards): void {
  const { entity, tenant, links, choices } = guards;
  const { onUpdate, onConflict } = builder.expressionMap as Partial<InsertMap>;
  if (onConflict && (links.length > 0 || boundaryNames(entity, choices).length > 0)) {
    throw cannotGuard(entity, 'onConflict() is raw SQL', USE_OR_UPDATE);
  }
  const named = (names: unknown): Column[] =>
    entity.columns.filter(({ databaseName }) => [names].flat().includes(databaseName));
  if (named(onUpdate?.columns).some((column) => isGuardedColumn(guards, column))) {
    throw cannotGuard(entity, 'it sets a key from a parameter', USE_OR_UPDATE);
  }

  const overwritten = named(onUpdate?.overwrite).filter((column) =>
    insertedColumns(builder).includes(column),
  );
  const ofSubclass =
    tenant || overwritten.length === 0 ? undefined : guardsOf(entity, choices, 'update').tenant;
  if (overwritten.some((column) => isTenantColumn(ofSubclass, column))) {
    throw cannotGuard(entity, "it overwrites a subclass's tenant", 'Upsert that subclass.');
  }
  const known = [...overwritten, ...named(onUpdate?.conflict)];
  for (const link of links) {
    const own = link.columns.filter((column) => !isTenantColumn(tenant, column));
    const isTouched = own.some((column) => overwritten.includes(column));
    if (isTouched && !own.every((column) => known.includes(column))) throw partOfKey(entity, link);
  }
}

/** The refusal in place of the database's error, if the guard is what failed. */
export function upsertError({ entity, choices }: Guards, error: unknown): unknown {
  const names = boundaryNames(entity, choices);
  return names.length > 0 && isUpsertGuardFailure(error) ? rowOutOfScope(entity, names) : error;
}

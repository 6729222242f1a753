import type { EntityMetadata } from 'typeorm';
import { hasForeignRows } from '../dialects/catalog/foreign-tables.js';
import { type Dialect, requireDialect } from '../dialects/dialect.js';
import {
  guardUpsert,
  incomingValue,
  isPolicyViolation,
  isUpsertGuardFailure,
  lacksConflictIndex,
  nestsIncomingValues,
} from '../dialects/upsert-guard.js';
import { meetsByAnyKey } from '../dialects/written-rows.js';
import { ScopekitError } from '../errors.js';
import { byKey } from '../scopes/choose/index.js';
import { filterUnder } from '../scopes/write/index.js';
import { aliasOfMetRow, conflictColumns } from '../sql/upserts.js';
import { policingOf } from '../statement-origins.js';
import {
  type Builder,
  type Column,
  dataSourceOf,
  escapedColumn,
  escapedTable,
  tableRootOf,
} from '../typeorm/members.js';
import { onSecondConnection } from '../typeorm/runners/second-connection.js';
import { insertedColumns, type InsertMap } from '../typeorm/writes.js';
import { scopeCheckOf } from './check/passing-rows.js';
import { cannotGuard, rowOutOfScope } from './errors.js';
import { partOfKey } from './foreign-keys.js';
import {
  boundaryNames,
  type Guards,
  isGuardedColumn,
  currentsInTable,
  isColumnOf,
} from './guards.js';
import { ruleOfChangedRows } from './several/changed-rows.js';
import { ownColumnsOf } from './tenant/levels.js';

const USE_OR_UPDATE = 'Use upsert(), or orUpdate() with a list of columns.';

/** A row that is to be checked is looked up by its conflict columns, so it must end up with their values. */
function isMetAsMeant(builder: Builder, { entity, choices }: Guards, dialect: Dialect): string[] {
  if (!meetsByAnyKey(dialect) || !scopeCheckOf(entity, choices)) return [];
  const { overwrite = [] } = (builder.expressionMap as InsertMap).onUpdate;
  return conflictColumns(builder, entity)
    .filter(({ databaseName }) => !overwrite.includes(databaseName))
    .map((column) => {
      const incoming = incomingValue(dialect, builder.escape(column.databaseName));
      return `${escapedColumn(builder, entity.tableName, column)} = ${incoming}`;
    });
}

/** Among several tenants, the row that is met must have the tenant of the row that was to be inserted. */
function isOfSameTenant(
  builder: Builder,
  guards: Guards,
  dialect: Dialect,
  alias: string,
): string[] {
  const rule = ruleOfChangedRows(
    guards,
    ({ databaseName }) =>
      () =>
        incomingValue(dialect, builder.escape(databaseName)),
    { isTested: ({ inherits }) => inherits.length > 0, mayNest: nestsIncomingValues(dialect) },
  );
  return rule ? [rule.condition(builder, alias)] : [];
}

/** Makes the statement fail if it meets a row beyond a boundary. */
export function guardedUpsertSql(builder: Builder, guards: Guards, sql: string): string {
  const { entity, choices } = guards;
  assertOnlyCheckedValues(builder, guards);
  const root = tableRootOf(entity);
  if (boundaryNames(root, choices).length === 0) return sql;

  const dataSource = dataSourceOf(builder);
  const dialect = requireDialect(dataSource, `An upsert of ${entity.name} under a required scope`);
  const alias = aliasOfMetRow(builder, entity);
  const filter = filterUnder(builder, root, alias, byKey(root, choices));
  const more = [
    ...isMetAsMeant(builder, guards, dialect),
    ...isOfSameTenant(builder, guards, dialect, alias),
  ];
  const allowed = filter && [filter, ...more].join(' AND ');
  if (!allowed) return sql;

  const key = escapedColumn(builder, alias, root.primaryColumns[0] as Column);
  const guarded = guardUpsert(dialect, sql, allowed, key);
  if (guarded) return guarded;
  throw cannotGuard(entity, 'its conflict clause has an unknown form', USE_OR_UPDATE);
}

/** The inserted values are checked, so the update may set a guarded column to nothing else. */
function assertOnlyCheckedValues(builder: Builder, guards: Guards): void {
  const { entity, currents, links, choices } = guards;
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
  const isOfSubclass = (column: Column): boolean =>
    !currents.some((own) => isColumnOf(own, column)) &&
    currentsInTable(entity, choices).some(
      (other) =>
        other.level.entity !== entity &&
        ownColumnsOf(other.level).some(({ databaseName }) => databaseName === column.databaseName),
    );
  if (entity.childEntityMetadatas.length > 0 && overwritten.some(isOfSubclass)) {
    throw cannotGuard(entity, "it overwrites a subclass's tenant", 'Upsert that subclass.');
  }
  const known = [...overwritten, ...named(onUpdate?.conflict)];
  for (const link of links) {
    const own = link.columns.filter((column) => !currents.some((one) => isColumnOf(one, column)));
    const isTouched = own.some((column) => overwritten.includes(column));
    if (isTouched && !own.every((column) => known.includes(column))) throw partOfKey(entity, link);
  }
}

/** The failed statement may have ended the transaction, so another connection is asked. */
async function isOnOtherServer(entity: EntityMetadata): Promise<boolean> {
  const dataSource = dataSourceOf(entity);
  const table = escapedTable(dataSource.createQueryBuilder(), entity);
  return onSecondConnection(dataSource, (query) => hasForeignRows(query, table)).catch(() => false);
}

/** The refusal in place of the database's error, if the guard is what failed or the engine has no upsert. */
export async function upsertError({ entity, choices }: Guards, error: unknown): Promise<unknown> {
  if (lacksConflictIndex(error) && (await isOnOtherServer(entity))) {
    return new ScopekitError(
      'UNSUPPORTED_QUERY',
      `${entity.name} cannot be upserted, as its rows lie on another server and postgres_fdw has no ON CONFLICT DO UPDATE. Use save(), or an insert with orIgnore() and then an update.`,
      { cause: error },
    );
  }
  const names = boundaryNames(entity, choices);
  const isRefused =
    isUpsertGuardFailure(error) ||
    (policingOf(dataSourceOf(entity)) !== undefined && isPolicyViolation(error));
  return names.length > 0 && isRefused ? rowOutOfScope(entity, names) : error;
}

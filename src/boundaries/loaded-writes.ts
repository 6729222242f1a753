import type { EntityMetadata } from 'typeorm';
import { requireDialect } from '../dialects/dialect.js';
import { keepStoredValue } from '../dialects/upsert-guard.js';
import { stateOf, writeChoices } from '../scopes/choose/index.js';
import {
  ambiguousNull,
  columnsOnlyOf,
  doubtfulNulls,
  nullsOfLoad,
  refuseAmbiguousNulls,
} from '../scopes/write/index.js';
import { hasKeyAmong } from '../sql/conditions.js';
import { type Key, keyOf } from '../sql/keys.js';
import { onRunner } from '../sql/on-runner.js';
import { aliasOfMetRow, conflictColumns } from '../sql/upserts.js';
import { workingCopy } from '../typeorm/builder-copies.js';
import { type Builder, type Column, dataSourceOf, escapedColumn } from '../typeorm/members.js';
import { type InsertMap, valueSetsOf } from '../typeorm/writes.js';
import { isScalar } from '../values.js';
import { namedRows } from './named-rows.js';
import { holdsTenant } from './tenant/composite-keys.js';

const overwrites = ({ expressionMap }: Builder): readonly string[] =>
  (expressionMap as Partial<InsertMap>).onUpdate?.overwrite ?? [];

/** Runs an update or an insert, unless it is given a copy whose null may stand for a hidden row. */
export function withoutAmbiguousNulls<T>(
  builder: Builder,
  entity: EntityMetadata,
  run: () => Promise<T>,
): Promise<T> {
  const write = builder.expressionMap.queryType === 'update' ? 'update' : 'upsert';
  const overwritten = overwrites(builder);
  if (stateOf(builder)?.linksChecked || (write === 'upsert' && overwritten.length === 0))
    return run();

  const choices = writeChoices(builder, entity);
  const doubts = [...doubtfulNulls(entity, valueSetsOf(builder), choices, write)].filter(
    ([{ joinColumns }]) =>
      write === 'update' ||
      joinColumns.some(
        (column) => !holdsTenant(column) && overwritten.includes(column.databaseName),
      ),
  );
  if (doubts.length === 0) return run();
  return onRunner(builder, (runner) => {
    const reached = (columns: readonly Column[]): Promise<Key[]> =>
      namedRows({ builder: workingCopy(builder), runner }, columns, 'none');
    return refuseAmbiguousNulls(
      runner,
      entity,
      new Map(doubts),
      choices,
      write === 'update' ? reached : undefined,
    );
  }).then(run);
}

/** Makes an upsert leave alone, row by row, the keys of relations that were loaded as null. */
export function keepingLoadedNulls(builder: Builder, entity: EntityMetadata, sql: string): string {
  const overwritten = overwrites(builder);
  if (overwritten.length === 0) return sql;

  const columns = conflictColumns(builder, entity);
  const kept = new Map<Column, Key[]>();
  for (const row of valueSetsOf(builder)) {
    for (const relation of nullsOfLoad(entity, row)) {
      for (const column of columnsOnlyOf(relation, row)) {
        if (holdsTenant(column) || !overwritten.includes(column.databaseName)) continue;
        const key = keyOf(columns, row);
        // Without its key, it is a new row, or one that we cannot tell from the others.
        if (key.every(isScalar)) (kept.get(column) ?? kept.set(column, []).get(column))?.push(key);
        else if (keyOf(entity.primaryColumns, row).every(isScalar)) throw ambiguousNull(relation);
      }
    }
  }
  if (kept.size === 0) return sql;

  const dataSource = dataSourceOf(builder);
  const dialect = requireDialect(dataSource, `An upsert of a loaded ${entity.name}`);
  const alias = aliasOfMetRow(builder, entity);
  return [...kept].reduce((result, [column, keys], index) => {
    const isKept = hasKeyAmong(builder, alias, { columns, keys }, `loaded_key_${index}_`);
    const stored = escapedColumn(builder, alias, column);
    return keepStoredValue(dialect, result, builder.escape(column.databaseName), stored, isKept);
  }, sql);
}

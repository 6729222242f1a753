import type { EntityMetadata } from 'typeorm';
import { markerOf } from '../scopes/declare/index.js';
import { keyOf } from '../sql/keys.js';
import { type Builder, type Column, escapedTable } from '../typeorm/members.js';
import { type InsertMap, valueSetsOf } from '../typeorm/writes.js';

// An app may delete and revive rows by writing the flag itself. If the date beside it stayed as it was,
// a purge would take a row that was deleted today for one that was deleted long ago.

type Write = Pick<Builder, 'expressionMap'>;

/** The date beside a flag, if an update sets the flag without it. */
export function dateLeftOut(update: Write, entity: EntityMetadata): Column | undefined {
  const marker = markerOf(entity);
  const date = marker?.time?.column;
  if (!marker || !date || date === marker.column) return undefined;
  const [values = {}] = valueSetsOf(update);
  const isSet = (column: Column): boolean =>
    column.isUpdate && column.getEntityValue(values) !== undefined;
  return isSet(marker.column) && !isSet(date) ? date : undefined;
}

/** The SQL of an update, with that date kept in step. */
export function datedUpdateSql(builder: Builder, entity: EntityMetadata, sql: string): string {
  const [marker, date] = [markerOf(entity), dateLeftOut(builder, entity)];
  if (!marker || !date) return sql;
  const [flag, name] = [
    builder.escape(marker.column.databaseName),
    builder.escape(date.databaseName),
  ];
  const [given] = keyOf([marker.column], valueSetsOf(builder)[0] ?? {});
  const value =
    typeof given !== 'function' && marker.meansLive(given)
      ? 'NULL'
      : `CASE WHEN ${marker.isLive(flag)} THEN CURRENT_TIMESTAMP ELSE ${name} END`;
  // As the first assignment, since on MySQL a later one reads the new flag.
  const start = `UPDATE ${escapedTable(builder, entity)} SET `;
  const at = sql.lastIndexOf(start) + start.length;
  return `${sql.slice(0, at)}${name} = ${value}, ${sql.slice(at)}`;
}

/** Has an upsert that may revive a row clear its date too. */
export function datedUpsert(builder: Builder, entity: EntityMetadata): Partial<InsertMap> {
  const { onUpdate } = builder.expressionMap as Partial<InsertMap>;
  const marker = markerOf(entity);
  const [overwrite, date] = [onUpdate?.overwrite ?? [], marker?.time?.column.databaseName];
  if (!onUpdate || !marker || !date || overwrite.includes(date)) return {};
  if (!overwrite.includes(marker.column.databaseName)) return {};
  const rows = valueSetsOf(builder).map((row) => keyOf([marker.column], row)[0] ?? null);
  const onlyDeletes =
    rows.length > 0 &&
    rows.every((value) => typeof value !== 'function' && !marker.meansLive(value));
  return onlyDeletes ? {} : { onUpdate: { ...onUpdate, overwrite: [...overwrite, date] } };
}

import type { EntityManager, EntityMetadata, ObjectLiteral } from 'typeorm';
import { type Column, dataSourceOf } from '../../../typeorm/members.js';
import { subclassesInTable } from '../../../typeorm/metadata/inheritance.js';
import { clearColumns } from '../../../typeorm/metadata/initializers.js';
import { fillRelation } from '../../../typeorm/relation-values.js';
import { unreadableDates } from './asked-row.js';
import { without } from '../recorded-rows.js';
import { tableOf } from '../storage.js';
import type { AuditedTable } from '../tables.js';

const quoted = (text: unknown): string =>
  text === null ? 'NULL' : `"${(text as string).replace(/["\\]/g, '\\$&')}"`;

/** The text of a value whose JSON PostgreSQL writes but cannot read back. */
function asInput({ type, isArray }: Column, value: unknown): string | undefined {
  if (typeof value !== 'object' || value === null) return undefined;
  if (type === 'hstore' && !isArray)
    return Object.entries(value)
      .map((pair) => pair.map(quoted).join('=>'))
      .join(',');
  if (!isArray || (type !== 'json' && type !== 'jsonb')) return undefined;
  return `{${(value as unknown[]).map((item) => quoted(item === null ? null : JSON.stringify(item))).join(',')}}`;
}

/** The table's own row type reads the image, so the driver gets each value as it would from a `find`. */
export async function entityFrom(
  manager: EntityManager,
  table: AuditedTable,
  asked: EntityMetadata,
  text: string,
): Promise<ObjectLiteral | null> {
  const { entity: root, excluded, hidden } = table;
  const { driver } = dataSourceOf(manager);
  const image = JSON.parse(text) as ObjectLiteral;
  const kind: unknown = root.discriminatorColumn && image[root.discriminatorColumn.databaseName];
  const classes = [asked, ...subclassesInTable(asked)];
  const entity =
    classes.find(({ discriminatorValue }) => String(discriminatorValue) === String(kind)) ??
    (asked === root ? root : undefined);
  if (!entity) return null;

  const left = [...excluded, ...hidden];
  const inputs = Object.fromEntries(
    root.columns.map((column) => [
      column.databaseName,
      asInput(column, image[column.databaseName]),
    ]),
  );
  // Not a cast, which would take a table named "line" for the built-in type.
  const rowType = `(SELECT row_type FROM ${tableOf(root)} row_type WHERE false)`;
  const [row] = await manager.query<[ObjectLiteral]>(
    `SELECT * FROM jsonb_populate_record(${rowType}, ${without('($1::jsonb || $2::jsonb)', left)})`,
    [text, JSON.stringify(inputs)],
  );
  const isKnown = ({ databaseName }: { databaseName: string }): boolean =>
    databaseName in image && !left.includes(databaseName);
  const isLost = ({ databaseName }: Column): boolean =>
    row[databaseName] === null && image[databaseName] !== null;
  if (entity.columns.filter(isKnown).some(isLost)) throw unreadableDates(table);
  const valueOf = (column: Column): unknown =>
    driver.prepareHydratedValue(
      (driver.spatialTypes.includes(column.type) ? image : row)[column.databaseName],
      column,
    );

  const result = entity.create(undefined, { fromDeserializer: true }) as ObjectLiteral;
  for (const column of entity.columns)
    if (!column.isVirtual && isKnown(column)) column.setEntityValue(result, valueOf(column));
  clearColumns(
    entity.columns.filter((column) => !isKnown(column)),
    result,
  );
  for (const relation of entity.relationsWithJoinColumns) {
    const { joinColumns, inverseEntityMetadata } = relation;
    if (!joinColumns.every(isKnown) || !joinColumns.some(({ isVirtual }) => isVirtual)) continue;
    const related = inverseEntityMetadata.create(undefined, {
      fromDeserializer: true,
    }) as ObjectLiteral;
    clearColumns(inverseEntityMetadata.columns, related);
    for (const column of joinColumns)
      column.referencedColumn?.setEntityValue(related, valueOf(column));
    fillRelation(
      relation,
      result,
      joinColumns.some(({ databaseName }) => image[databaseName] === null) ? null : related,
    );
  }
  return result;
}

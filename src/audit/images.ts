import { typeNameOf } from '../dialects/column-kinds.js';
import type { Column } from '../typeorm/members.js';
import { literal } from './storage.js';
import type { AuditedTable } from './tables.js';

// An image is a row as jsonb. Columns are only ever named as its keys, so that renaming or dropping
// one cannot make the trigger fail.

const listOf = (names: readonly string[]): string =>
  `ARRAY[${names.map(literal).join(', ')}]::text[]`;

export function without(image: string, names: readonly string[]): string {
  return names.length > 0 ? `(${image} - ${listOf(names)})` : image;
}

const isBig = (column: Column): boolean => ['bigint', 'numeric'].includes(typeNameOf(column));

const textIn = (image: string, { databaseName }: Column): string =>
  `(${image} ->> ${literal(databaseName)})`;

/**
 * An image without what must stay out. A column that the entity lacks may be a secret on its way out, and while a
 * secret one is missing, so may be any new one.
 */
function disclosable(
  { entity, excluded, hidden }: AuditedTable,
  columns: readonly string[],
  image: string,
): string {
  const secret = [...excluded, ...hidden];
  const known = entity.columns.map(({ databaseName }) => databaseName);
  const rest = without(image, [...secret, ...columns.filter((name) => !known.includes(name))]);
  if (secret.length === 0) return rest;
  const unknown = `ARRAY(SELECT jsonb_object_keys(${without(image, known)}))`;
  return `CASE WHEN ${image} ?& ${listOf(secret)} THEN ${rest} ELSE ${rest} - ${unknown} END`;
}

/** With bigints and decimals as text, as the entity has them. JavaScript would round them in JSON. `columns` are the table's. */
export function recorded(table: AuditedTable, columns: readonly string[], image: string): string {
  const { entity, excluded, hidden } = table;
  const left = [...excluded, ...hidden];
  const exact = entity.columns
    .filter(
      (column) => isBig(column) && !column.isVirtualProperty && !left.includes(column.databaseName),
    )
    .map((column) => {
      const text = textIn(image, column);
      const value = column.isArray ? `translate(${text}, '[]', '{}')::text[]` : text;
      return ` || jsonb_build_object(${literal(column.databaseName)}, ${value})`;
    });
  return `(${disclosable(table, columns, image)}${exact.join('')})`;
}

/** One spelling for each value, whatever the session's time zone or the column's padding. */
function keyPart(image: string, column: Column): string {
  const text = textIn(image, column);
  const forms: Partial<Record<string, string>> = {
    bigint: text,
    numeric: `trim_scale(${text}::numeric)::text`,
    bytea: `encode(${text}::bytea, 'hex')`,
    character: `rtrim(${text})`,
    'timestamp with time zone': `(${text}::timestamptz AT TIME ZONE 'UTC')`,
  };
  return forms[typeNameOf(column)] ?? `${image} -> ${literal(column.databaseName)}`;
}

export function keyIn({ entity }: AuditedTable, image: string): string {
  const parts = entity.primaryColumns.map(
    (column) => `${literal(column.databaseName)}, ${keyPart(image, column)}`,
  );
  return `jsonb_build_object(${parts.join(', ')})`;
}

export function tenantIn({ tenant }: AuditedTable, image: string): string {
  if (!tenant) return 'NULL::text';
  const isPadded = ['numeric', 'character'].includes(typeNameOf(tenant.column));
  return isPadded ? keyPart(image, tenant.column) : textIn(image, tenant.column);
}

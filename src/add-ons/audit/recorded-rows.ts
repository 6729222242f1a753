import { literal } from '../../dialects/postgres-text.js';
import { typeNameOf } from '../../dialects/values/column-kinds.js';
import type { Column } from '../../typeorm/members.js';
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

/** The keys of an image that are not to be recorded. Any that the entity lacks may be a secret that was added, renamed or is on its way out. */
export interface Secrets {
  /** True if the image has no column that the table lacked at the install. Then `known` has them all. */
  readonly areKnown: string;
  readonly known: string;
  /** Right for any image, but slow. */
  readonly found: string;
}

/** `columns` are the table's. */
export function secretsIn(
  { entity, excluded, hidden }: AuditedTable,
  columns: readonly string[],
  image: string,
): Secrets {
  const secret = [...excluded, ...hidden];
  const allowed = entity.columns
    .map(({ databaseName }) => databaseName)
    .filter((name) => !secret.includes(name));
  return {
    areKnown: `${without(image, columns)} = '{}'`,
    known: listOf(columns.filter((name) => !allowed.includes(name))),
    found: `ARRAY(SELECT jsonb_object_keys(${without(image, allowed)}))`,
  };
}

/** Without `secrets`, and with bigints and decimals as text, as the entity has them. JavaScript would round them in JSON. */
export function recorded(table: AuditedTable, image: string, secrets: string): string {
  const { entity, excluded, hidden } = table;
  const left = [...excluded, ...hidden];
  const exact = entity.columns
    .filter(
      (column) => isBig(column) && !column.isVirtualProperty && !left.includes(column.databaseName),
    )
    .map((column) => {
      const text = textIn(image, column);
      const value = column.isArray ? `translate(${text}, '[]', '{}')::text[]` : text;
      return `${literal(column.databaseName)}, ${value}`;
    });
  let sql = `(${image} - ${secrets})`;
  // A function takes at most 100 arguments.
  for (let start = 0; start < exact.length; start += 50)
    sql += ` || jsonb_build_object(${exact.slice(start, start + 50).join(', ')})`;
  return `(${sql})`;
}

/** The same in one expression, for a statement over many rows. */
export function recordedAtOnce(
  table: AuditedTable,
  columns: readonly string[],
  image: string,
): string {
  const { areKnown, known, found } = secretsIn(table, columns, image);
  return recorded(table, image, `CASE WHEN ${areKnown} THEN ${known} ELSE ${found} END`);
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

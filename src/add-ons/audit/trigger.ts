import { literal } from '../../dialects/postgres-text.js';
import { typeNameOf } from '../../dialects/values/column-kinds.js';
import { markerOf } from '../../scopes/declare/index.js';
import { NOTE_START } from './context-note.js';
import { keyIn, recorded, tenantIn, without } from './recorded-rows.js';
import { type Storage } from './storage.js';
import { type AuditedTable, tenantKeyOf } from './tables.js';

const BASE64 = 'ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz0123456789+/=';
const STAMP = "extract(epoch FROM statement_timestamp())::text || ' '";

/**
 * Only the very end of the statement counts, where no value can stand. Reading a statement takes time
 * by its length, so a long one's context is kept for its further rows, in a setting that ends with the transaction.
 */
const READ_CONTEXT = `
  IF note <> '' AND starts_with(note, ${STAMP}) THEN
    context := NULLIF(substr(note, strpos(note, ' ') + 1), '')::jsonb;
  ELSE
    note := split_part(current_query(), '${NOTE_START}', -1);
    context := CASE WHEN ltrim(note, '${BASE64}') = '*/' THEN convert_from(decode(left(note, -2), 'base64'), 'UTF8')::jsonb END;
    IF octet_length(current_query()) > 2000 THEN
      note := set_config('scopekit.note', ${STAMP} || COALESCE(context::text, ''), true);
    END IF;
  END IF;`;

function operationOfUpdate({ entity }: AuditedTable): string {
  const marker = markerOf(entity);
  if (!marker) return "'UPDATE'";
  const { column, isDeclared } = marker;
  const isLive = (image: string): string => {
    const text = `(${image} ->> ${literal(column.databaseName)})`;
    if (!isDeclared) return marker.isLive(text);
    return `(${marker.isDeleted(`CAST(${text} AS ${typeNameOf(column)})`)}) IS NOT TRUE`;
  };
  return `CASE WHEN (${isLive('was')}) = (${isLive('is_now')}) THEN 'UPDATE' WHEN ${isLive('was')} THEN 'SOFT_DELETE' ELSE 'RESTORE' END`;
}

/** The PL/pgSQL that records one changed row of a table, or all its rows before a TRUNCATE. */
export function triggerBody(
  table: AuditedTable,
  columns: readonly string[],
  { changes }: Storage,
): string {
  const into = `INSERT INTO ${changes} (table_name, primary_key, operation, before, after, context, tenant, tenant_key, guarded)`;
  const tenantKey = tenantKeyOf(table);
  const values = (
    operation: string,
    before?: string,
    after?: string,
    context = 'context',
  ): string => {
    const image = after ?? before ?? '';
    return [
      literal(table.entity.tablePath),
      keyIn(table, image),
      operation,
      ...[before, after].map((side) => (side ? recorded(table, columns, side) : 'NULL::jsonb')),
      context,
      tenantIn(table, image),
      tenantKey === null ? 'NULL::text' : literal(tenantKey),
      String(table.isGuarded),
    ].join(', ');
  };
  const same = (part: typeof keyIn): string =>
    `${part(table, 'was')} IS NOT DISTINCT FROM ${part(table, 'is_now')}`;
  const truncation = `${into} SELECT ${values("'DELETE'", 'was', undefined, '$1')} FROM (SELECT to_jsonb(old_row.*) AS was FROM ONLY `;

  // A row whose key or tenant changes ends one history and begins another, so neither tenant sees the other's values.
  return `
DECLARE
  was jsonb := CASE WHEN TG_OP IN ('UPDATE', 'DELETE') THEN to_jsonb(OLD) END;
  is_now jsonb := CASE WHEN TG_OP IN ('UPDATE', 'INSERT') THEN to_jsonb(NEW) END;
  note text := current_setting('scopekit.note', true);
  context jsonb;
BEGIN
  IF ${without('was', table.excluded)} = ${without('is_now', table.excluded)} THEN RETURN NULL; END IF;${READ_CONTEXT}
  IF TG_OP = 'TRUNCATE' THEN
    EXECUTE ${literal(truncation)} || TG_RELID::regclass::text || ' old_row OFFSET 0) old_rows' USING context;
  ELSIF TG_OP = 'UPDATE' AND ${same(keyIn)} AND ${same(tenantIn)} THEN
    ${into} VALUES (${values(`(${operationOfUpdate(table)})`, 'was', 'is_now')});
  ELSE
    IF was IS NOT NULL THEN ${into} VALUES (${values("'DELETE'", 'was')}); END IF;
    IF is_now IS NOT NULL THEN ${into} VALUES (${values("'CREATE'", undefined, 'is_now')}); END IF;
  END IF;
  RETURN NULL;
END`;
}

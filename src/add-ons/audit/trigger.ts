import { literal } from '../../dialects/postgres-text.js';
import { typeNameOf } from '../../dialects/values/column-kinds.js';
import { markerOf } from '../../scopes/declare/index.js';
import { NOTE_START } from './context-note.js';
import { keyIn, recorded, recordedAtOnce, secretsIn, tenantIn, without } from './recorded-rows.js';
import { type Storage } from './storage.js';
import { type AuditedTable, tenantKeyOf } from './tables.js';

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
    context := CASE WHEN note COLLATE "C" ~ '^[A-Za-z0-9+/=]*[*]/$' THEN convert_from(decode(left(note, -2), 'base64'), 'UTF8')::jsonb END;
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
    image: string,
    {
      before = 'NULL::jsonb',
      after = 'NULL::jsonb',
      key = keyIn(table, image),
      context = 'context',
    },
  ): string =>
    [
      literal(table.entity.tablePath),
      key,
      operation,
      before,
      after,
      context,
      tenantIn(table, image),
      tenantKey === null ? 'NULL::text' : literal(tenantKey),
      String(table.isGuarded),
    ].join(', ');
  const truncated = values("'DELETE'", 'was', {
    before: recordedAtOnce(table, columns, 'was'),
    context: '$1',
  });
  const truncation = `${into} SELECT ${truncated} FROM (SELECT to_jsonb(old_row.*) AS was FROM ONLY `;
  const { areKnown, known, found } = secretsIn(table, columns, 'COALESCE(is_now, was)');
  const [before, after, key] = ['shown_before', 'shown_after', 'row_key'];
  const staysInTenant = table.tenant
    ? ` AND ${tenantIn(table, 'was')} IS NOT DISTINCT FROM ${tenantIn(table, 'is_now')}`
    : '';

  // An assignment is prepared once for a transaction, but what stands in an INSERT is prepared for each row.
  // A row whose key or tenant changes ends one history and begins another, so neither tenant sees the other's values.
  return `
DECLARE
  was jsonb := CASE WHEN TG_OP IN ('UPDATE', 'DELETE') THEN to_jsonb(OLD) END;
  is_now jsonb := CASE WHEN TG_OP IN ('UPDATE', 'INSERT') THEN to_jsonb(NEW) END;
  note text := current_setting('scopekit.note', true);
  context jsonb;
  secrets text[];
  ${before} jsonb;
  ${after} jsonb;
  ${key} jsonb;
BEGIN
  IF ${without('was', table.excluded)} = ${without('is_now', table.excluded)} THEN RETURN NULL; END IF;${READ_CONTEXT}
  IF TG_OP = 'TRUNCATE' THEN
    EXECUTE ${literal(truncation)} || TG_RELID::regclass::text || ' old_row OFFSET 0) old_rows' USING context;
    RETURN NULL;
  END IF;
  IF ${areKnown} THEN secrets := ${known}; ELSE secrets := ${found}; END IF;
  IF was IS NOT NULL THEN ${before} := ${recorded(table, 'was', 'secrets')}; END IF;
  IF is_now IS NOT NULL THEN
    ${after} := ${recorded(table, 'is_now', 'secrets')};
    ${key} := ${keyIn(table, 'is_now')};
  END IF;
  IF TG_OP = 'UPDATE' AND ${keyIn(table, 'was')} = ${key}${staysInTenant} THEN
    ${into} VALUES (${values(`(${operationOfUpdate(table)})`, 'is_now', { before, after, key })});
  ELSE
    IF was IS NOT NULL THEN ${into} VALUES (${values("'DELETE'", 'was', { before })}); END IF;
    IF is_now IS NOT NULL THEN ${into} VALUES (${values("'CREATE'", 'is_now', { after, key })}); END IF;
  END IF;
  RETURN NULL;
END`;
}

import type { DataSource } from 'typeorm';
import { listedIn } from '../../boundaries/tenant/index.js';
import { getContext, type RequestContext } from '../../context.js';
import { invalidArgument, ScopekitError } from '../../errors.js';
import { checkOptions } from '../../options.js';
import type { StatementNote } from '../../patch/index.js';
import { shared } from '../../shared-state.js';
import { isPlainObject, isRecord } from '../../values.js';
import { functionNameOf } from './storage.js';
import { type AuditedTable, auditedTables } from './tables.js';

interface AuditSettings {
  /** Chooses what of the request context is recorded. All of it is, unless this is given. */
  context?: (context: RequestContext) => object | null | undefined;
}

/** Of the JSON. */
const MAX_CONTEXT_BYTES = 8192;

/** A note is this, the JSON in base64, and the end of the comment. No text can end that early. */
export const NOTE_START = '/*scopekit:';

const settings = shared('auditSettings', (): AuditSettings => ({}));

/**
 * Sets what the audit trail keeps of the request context, for the whole process.
 *
 * @example
 * configureAudit({ context: ({ userId, ip }) => ({ userId, ip }) });
 */
export function configureAudit(given: AuditSettings): void {
  checkOptions(given, { owner: 'configureAudit()', names: ['context'], code: 'INVALID_ARGUMENT' });
  const { context } = given;
  if (context !== undefined && typeof context !== 'function')
    throw invalidArgument('configureAudit()', 'a function as "context"', context);
  settings.context = context;
}

/** jsonb can hold neither NUL nor half of a surrogate pair. */
const storable = (text: string): string => text.replace(/\0|\p{Surrogate}/gu, '\uFFFD');

function toStorable(_: string, value: unknown): unknown {
  if (typeof value === 'bigint') return String(value);
  const several = listedIn(value);
  if (several) return several;
  if (typeof value === 'string') return storable(value);
  if (!isPlainObject(value) || Object.keys(value).every((key) => key === storable(key)))
    return value;
  return Object.fromEntries(Object.entries(value).map(([key, inner]) => [storable(key), inner]));
}

const noteOf = (json: Buffer): string => `\n${NOTE_START}${json.toString('base64')}*/`;

/** No JSON, so a trigger fails on it, and PostgreSQL's error quotes it in any language. */
const UNREADABLE = 'scopekit_context_refused';

/**
 * Only the database knows whether a statement reaches an audited row, perhaps by a cascade or a function.
 * A trigger reads the note just before it records, so this one fails those statements and no others.
 */
function refusal(tables: readonly AuditedTable[], problem: string, cause?: unknown): StatementNote {
  const explain = (error: unknown): unknown => {
    if (!isRecord(error) || error.code !== '22P02' || !String(error.detail).includes(UNREADABLE))
      return error;
    const table = tables.find(({ entity }) =>
      String(error.where).includes(functionNameOf(entity.tablePath)),
    );
    const message = `The audit trail cannot record the request context with a change of ${table?.entity.name ?? 'an audited table'}: ${problem}. Narrow it with configureAudit({ context }).`;
    return new ScopekitError('INVALID_ARGUMENT', message, { cause: cause ?? error });
  };
  return { text: noteOf(Buffer.from(UNREADABLE)), explain };
}

/**
 * A comment for the end of a statement, from which the trigger reads the context. It is a part of
 * that one statement, so nothing stays on a connection, and it costs no round trip.
 */
export function contextNote(dataSource: DataSource): StatementNote | undefined {
  const whole = getContext();
  if (Object.keys(whole).length === 0) return undefined;
  const tables = auditedTables(dataSource);
  if (tables.length === 0) return undefined;

  let json: Buffer;
  try {
    const context: unknown = settings.context ? settings.context(whole) : whole;
    if (context === undefined || context === null) return undefined;
    if (!isRecord(context) || typeof context.then === 'function')
      return refusal(tables, 'the function must return an object, at once');
    json = Buffer.from(JSON.stringify(context, toStorable));
  } catch (cause) {
    return refusal(tables, 'it cannot be turned into JSON, or the function threw', cause);
  }
  return json.length > MAX_CONTEXT_BYTES
    ? refusal(tables, `it has more than ${MAX_CONTEXT_BYTES} bytes`)
    : { text: noteOf(json) };
}

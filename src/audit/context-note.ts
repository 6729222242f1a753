import type { DataSource } from 'typeorm';
import { getContext, type RequestContext } from '../context.js';
import { invalidArgument, ScopekitError } from '../errors.js';
import { isPlainObject, isRecord } from '../scopes/definitions.js';
import { shared } from '../shared-state.js';
import { auditedTables } from './tables.js';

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
export function configureAudit({ context }: AuditSettings): void {
  if (context !== undefined && typeof context !== 'function')
    throw invalidArgument('configureAudit()', 'a function as "context"', context);
  settings.context = context;
}

/** jsonb can hold neither NUL nor half of a surrogate pair. */
const storable = (text: string): string => text.replace(/\0|\p{Surrogate}/gu, '\uFFFD');

function toStorable(_: string, value: unknown): unknown {
  if (typeof value === 'bigint') return String(value);
  if (typeof value === 'string') return storable(value);
  if (!isPlainObject(value) || Object.keys(value).every((key) => key === storable(key)))
    return value;
  return Object.fromEntries(Object.entries(value).map(([key, inner]) => [storable(key), inner]));
}

function cannotRecord(problem: string, cause?: unknown): ScopekitError {
  const message = `The audit trail cannot record the request context: ${problem}. Narrow it with configureAudit({ context }).`;
  return new ScopekitError('INVALID_ARGUMENT', message, cause === undefined ? {} : { cause });
}

function jsonOf(context: object): Buffer {
  try {
    return Buffer.from(JSON.stringify(context, toStorable));
  } catch (cause) {
    throw cannotRecord('it cannot be turned into JSON', cause);
  }
}

/**
 * A comment for the end of a statement, from which the trigger reads the context. It is a part of
 * that one statement, so nothing stays on a connection, and it costs no round trip.
 */
export function contextNote(dataSource: DataSource): string {
  const whole = getContext();
  if (Object.keys(whole).length === 0 || auditedTables(dataSource).length === 0) return '';
  const context: unknown = settings.context ? settings.context(whole) : whole;
  if (context === undefined || context === null) return '';
  if (!isRecord(context) || typeof context.then === 'function')
    throw cannotRecord('the function must return an object, at once');

  const json = jsonOf(context);
  if (json.length > MAX_CONTEXT_BYTES)
    throw cannotRecord(`it has more than ${MAX_CONTEXT_BYTES} bytes`);
  return `\n${NOTE_START}${json.toString('base64')}*/`;
}

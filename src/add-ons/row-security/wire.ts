import { literal } from '../../dialects/postgres-text.js';
import { ScopekitError } from '../../errors.js';
import type { Prelude } from './prelude.js';
import { placesForSettings } from './statement-starts.js';

// What this uses of node-postgres is its protocol for custom queries, on which pg-cursor is built too.

/** A connection's socket, with a method for each message. */
export interface Wire {
  readonly stream: Partial<Record<'cork' | 'uncork', () => void>>;
  parse(message: { text: string }): void;
  bind(message: { values: readonly string[] }): void;
  execute(message: object): void;
  prependListener(event: 'readyForQuery', listener: (message: { status: string }) => void): void;
}

type Handler<Message = never> = (message: Message, wire: Wire) => void;

export interface Submittable {
  text?: string;
  submit(wire: Wire): unknown;
  handleRowDescription: Handler<{ fields: readonly { name: string }[] }>;
  handleDataRow: Handler;
  handleCommandComplete: Handler;
  handleError: Handler<{ position?: string }>;
  /** A plain query has this. */
  requiresPreparation?(): boolean;
  /** A stream has this. */
  cursor?: unknown;
}

/** What is known of the session at the time when a statement is sent. */
export interface Session {
  isIdle: boolean;
  /** An earlier statement of this transaction may have left another role. */
  hasOtherRole: boolean;
  /** It is sent while earlier ones run, so the above may be out of date. */
  readonly isPipelined: boolean;
  readonly ownRole: string;
}

const MARK = 'scopekit_settings';

function assignments({ role, names, values }: Prelude, session: Session): [string, string][] {
  const pairs = names.map((name, index): [string, string] => [name, values[index] ?? '']);
  if (role !== undefined || session.hasOtherRole || session.isPipelined)
    pairs.push(['role', role ?? session.ownRole]);
  session.hasOtherRole ||= role !== undefined;
  return pairs;
}

function select(pairs: readonly [string, string][], valueAt: (index: number) => string): string {
  const calls = pairs.map(([name], index) => `set_config('${name}', ${valueAt(index)}, true)`);
  return `SELECT ${calls.join(', ')} AS ${MARK}`;
}

/** Without quotes of its own, it can end no literal of the app's, should one be taken for code. */
function inertLiteral(text: string): string {
  if (/^[\w.,-]*$/.test(text) && !text.includes('--')) return literal(text);
  return `convert_from(decode('${Buffer.from(text).toString('hex')}', 'hex'), 'UTF8')`;
}

/**
 * Makes a query send its settings ahead of itself, in the same round trip and the same transaction, and
 * pass over their answer. `mayResend` tells whether it was one statement, outside any transaction.
 */
export function precede(
  query: Submittable,
  prelude: Prelude,
  session: Session,
): { mayResend: boolean } {
  const isCursor = query.cursor !== undefined || ('read' in query && 'close' in query);
  if (!isCursor && !query.requiresPreparation) {
    throw new ScopekitError(
      'UNSUPPORTED_QUERY',
      "Row-level security cannot send the tenant with this kind of query object. Use the query runner's query() or stream().",
    );
  }
  const outcome = { mayResend: false };
  const original = {
    submit: query.submit.bind(query),
    describe: query.handleRowDescription.bind(query),
    row: query.handleDataRow.bind(query),
    complete: query.handleCommandComplete.bind(query),
    error: query.handleError.bind(query),
  };
  let [isOurs, shift] = [false, 0];

  const asMessages = (wire: Wire): unknown => {
    const pairs = assignments(prelude, session);
    isOurs = true;
    outcome.mayResend = session.isIdle;
    wire.stream.cork?.();
    try {
      // Without a name, since a pooler may give each transaction another server.
      wire.parse({ text: select(pairs, (index) => `$${index + 1}`) });
      wire.bind({ values: pairs.map(([, value]) => value) });
      wire.execute({});
      return original.submit(wire);
    } finally {
      wire.stream.uncork?.();
    }
  };

  // A text without values may hold several statements, which only the simple protocol takes.
  const asText = (wire: Wire, text: string): unknown => {
    const { places, statements } = placesForSettings(text);
    if (places.length > 0) {
      const pairs = assignments(prelude, session);
      const settings = `${select(pairs, (index) => inertLiteral(pairs[index]?.[1] ?? ''))}; `;
      query.text = [0, ...places].map((at, index) => text.slice(at, places[index])).join(settings);
      shift = places.length === 1 ? settings.length : 0;
      outcome.mayResend = session.isIdle && statements === 1;
    }
    return original.submit(wire);
  };

  query.submit = (wire) =>
    isCursor || query.requiresPreparation?.() ? asMessages(wire) : asText(wire, query.text ?? '');
  query.handleRowDescription = (message, wire) => {
    isOurs = message.fields.at(-1)?.name === MARK;
    if (!isOurs) original.describe(message, wire);
  };
  query.handleDataRow = (message, wire) => {
    if (!isOurs) original.row(message, wire);
  };
  query.handleCommandComplete = (message, wire) => {
    if (!isOurs) original.complete(message, wire);
    isOurs = false;
  };
  query.handleError = (error, wire) => {
    if (Number(error.position) > shift) error.position = String(Number(error.position) - shift);
    original.error(error, wire);
  };
  return outcome;
}

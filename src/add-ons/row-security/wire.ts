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

interface RowDescription {
  readonly fields: readonly { name: string }[];
}

interface ServerError {
  position?: string;
}

export interface Submittable {
  submit(wire: Wire): unknown;
  handleDataRow(message: object): void;
  handleCommandComplete(message: object, wire: Wire): void;
}

interface Query extends Submittable {
  text: string;
  requiresPreparation(): boolean;
  handleRowDescription(message: RowDescription): void;
  handleError(error: ServerError, wire: Wire): void;
}

export type Callback = (error: Error | null | undefined, result: unknown) => void;
export type QueryClass = new (config: unknown, values: unknown, callback: Callback) => Query;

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

function select(names: readonly string[], values: readonly string[]): string {
  const calls = names.map((name, index) => `set_config('${name}', ${values[index] ?? ''}, true)`);
  return `SELECT ${calls.join(', ')} AS ${MARK}`;
}

const texts = new WeakMap<readonly string[], string>();

function withPlaceholders(names: readonly string[]): string {
  const text =
    texts.get(names) ??
    select(
      names,
      names.map((_, index) => `$${index + 1}`),
    );
  texts.set(names, text);
  return text;
}

/** Without quotes of its own, it can end no literal of the app's, should one be taken for code. */
function inertLiteral(text: string): string {
  if (/^[\w.,-]*$/.test(text) && !text.includes('--')) return literal(text);
  return `convert_from(decode('${Buffer.from(text).toString('hex')}', 'hex'), 'UTF8')`;
}

/** Sends the settings ahead of one query, in the same round trip and the same transaction, and passes over their answer. */
export class Preceding {
  /** It was one statement, outside any transaction. */
  mayResend = false;
  /** The answer that is coming in is that to the settings. */
  isAnswering = false;
  private shift = 0;

  constructor(
    private readonly prelude: Prelude,
    private readonly session: Session,
  ) {}

  /** For the extended protocol. The query's own Sync ends both. */
  asMessages(wire: Wire, submit: () => unknown): unknown {
    const { names, values } = this.settings();
    this.isAnswering = true;
    this.mayResend = this.session.isIdle;
    wire.stream.cork?.();
    try {
      // Without a name, since a pooler may give each transaction another server.
      wire.parse({ text: withPlaceholders(names) });
      wire.bind({ values });
      wire.execute({});
      return submit();
    } finally {
      wire.stream.uncork?.();
    }
  }

  /** For a text without values. That may hold several statements, which only the simple protocol takes. */
  asText(text: string): string {
    const { places, statements } = placesForSettings(text);
    if (places.length === 0) return text;
    const { names, values } = this.settings();
    const settings = `${select(names, values.map(inertLiteral))}; `;
    this.shift = places.length === 1 ? settings.length : 0;
    this.mayResend = this.session.isIdle && statements === 1;
    return [0, ...places].map((at, index) => text.slice(at, places[index])).join(settings);
  }

  describes({ fields }: RowDescription): boolean {
    return (this.isAnswering = fields.at(-1)?.name === MARK);
  }

  completes(): boolean {
    const { isAnswering } = this;
    this.isAnswering = false;
    return isAnswering;
  }

  /** Makes an error point into the app's own text. */
  adjust(error: ServerError): void {
    const position = Number(error.position);
    if (position > this.shift) error.position = String(position - this.shift);
  }

  private settings(): Pick<Prelude, 'names' | 'values'> {
    const { prelude, session } = this;
    const { role, names, values } = prelude;
    if (role === undefined && !session.hasOtherRole && !session.isPipelined) return prelude;
    session.hasOtherRole ||= role !== undefined;
    return { names: [...names, 'role'], values: [...values, role ?? session.ownRole] };
  }
}

export type PrecededClass = new (
  config: unknown,
  values: unknown,
  callback: Callback,
  preceding: Preceding,
) => Query;

/** The driver's class of queries, with settings. */
export function precededClassOf(Base: QueryClass): PrecededClass {
  return class extends Base {
    constructor(
      config: unknown,
      values: unknown,
      callback: Callback,
      private readonly preceding: Preceding,
    ) {
      super(config, values, callback);
    }

    override submit(wire: Wire): unknown {
      if (this.requiresPreparation())
        return this.preceding.asMessages(wire, () => super.submit(wire));
      this.text = this.preceding.asText(this.text);
      return super.submit(wire);
    }

    override handleRowDescription(message: RowDescription): void {
      if (!this.preceding.describes(message)) super.handleRowDescription(message);
    }

    override handleDataRow(message: object): void {
      if (!this.preceding.isAnswering) super.handleDataRow(message);
    }

    override handleCommandComplete(message: object, wire: Wire): void {
      if (!this.preceding.completes()) super.handleCommandComplete(message, wire);
    }

    override handleError(error: ServerError, wire: Wire): void {
      this.preceding.adjust(error);
      super.handleError(error, wire);
    }
  };
}

/** Gives settings to a stream or a cursor. Any other query object may never send the Sync that they wait for. */
export function precedeCursor(cursor: Submittable, preceding: Preceding): void {
  if (!('cursor' in cursor || ('read' in cursor && 'close' in cursor))) {
    throw new ScopekitError(
      'UNSUPPORTED_QUERY',
      "Row-level security cannot send the tenant with this kind of query object. Use the query runner's query() or stream().",
    );
  }
  const submit = cursor.submit.bind(cursor);
  const row = cursor.handleDataRow.bind(cursor);
  const complete = cursor.handleCommandComplete.bind(cursor);
  cursor.submit = (wire) => preceding.asMessages(wire, () => submit(wire));
  cursor.handleDataRow = (message) => {
    if (!preceding.isAnswering) row(message);
  };
  cursor.handleCommandComplete = (message, wire) => {
    if (!preceding.completes()) complete(message, wire);
  };
}

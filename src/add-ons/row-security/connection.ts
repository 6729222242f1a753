import { currentFrame, type Frame, OUTERMOST } from '../../context.js';
import { invalidArgument, ScopekitError } from '../../errors.js';
import { liftsOfStream } from '../../patch/index.js';
import { shared } from '../../shared-state.js';
import { type Lifts, liftsOf } from '../../statement-origins.js';
import { standIn } from '../../typeorm/stand-ins.js';
import { isRecord } from '../../values.js';
import type { Prelude } from './prelude.js';
import {
  type Callback,
  type PrecededClass,
  precededClassOf,
  precedeCursor,
  Preceding,
  type QueryClass,
  type Session,
  type Submittable,
  type Wire,
} from './wire.js';

/** A client of node-postgres. */
interface Client {
  readonly connection: Wire;
  readonly pipeline?: boolean;
  query(...args: unknown[]): unknown;
}

export interface Sender {
  readonly Query: PrecededClass;
  readonly ownRole: string;
  readonly preludeFor: (frame: Frame, lifts: Lifts | undefined) => Prelude;
}

/** PostgreSQL's codes for a statement that must run outside a transaction, and for a procedure that commits. */
const [NEEDS_NO_TRANSACTION, COMMITS] = ['25001', '2D000'];

const sessions = shared('rowSecuritySessions', () => new WeakMap<object, Session>());

/** Refuses a driver whose connections cannot send two statements as one. */
export function queryClassOf(module: unknown, client: unknown): PrecededClass {
  const { Query } = module as { Query?: { prototype: object } };
  const { connection = {} } = client as { connection?: object };
  const has = (owner: object, name: string): boolean =>
    typeof Reflect.get(owner, name) === 'function';
  if (
    Query &&
    has(Query.prototype, 'requiresPreparation') &&
    ['parse', 'bind', 'execute', 'prependListener'].every((name) => has(connection, name))
  )
    return precededClassOf(Query as QueryClass);
  throw new ScopekitError(
    'UNSUPPORTED_DATABASE',
    'Row-level security needs the JavaScript client of the package "pg", to send the tenant with each statement. Remove pg-native, or the options "driver" and "nativeDriver".',
  );
}

function sessionOf(client: Client, ownRole: string): Session {
  const known = sessions.get(client);
  if (known) return known;
  const session = {
    isIdle: true,
    hasOtherRole: false,
    isPipelined: client.pipeline === true,
    ownRole,
  };
  // Ahead of the client's own listener, which sends the next query.
  client.connection.prependListener('readyForQuery', ({ status }) => {
    session.isIdle = status === 'I';
    session.hasOtherRole &&= !session.isIdle;
  });
  sessions.set(client, session);
  return session;
}

function warnOfCommit({ role, values }: Prelude): void {
  if (role === undefined && !values.some(Boolean)) return;
  process.emitWarning(
    "A procedure that commits has run without the context's tenant, and so has seen no tenant's row. Run it as the tables' owner.",
    { type: 'ScopekitWarning', code: 'UNSUPPORTED_QUERY' },
  );
}

/** The client as a query runner gets it: each of its statements goes with the tenant of its context. */
function withPreludes(client: Client, { Query, ownRole, preludeFor }: Sender): object {
  const session = sessionOf(client, ownRole);

  const send = (config: unknown, values: unknown, prelude: Prelude, done: Callback): void => {
    // The client would take the settings' answer for that of a named statement.
    const given = isRecord(config) ? { ...config, name: undefined, callback: undefined } : config;
    const preceding = new Preceding(prelude, session);
    const settle: Callback = (error, result) => {
      const code = (error as { code?: string } | null | undefined)?.code;
      if (!preceding.mayResend || (code !== NEEDS_NO_TRANSACTION && code !== COMMITS)) {
        done(error, result);
        return;
      }
      // It has been rolled back whole. Alone it has no tenant, as no setting outlasts a transaction.
      if (code === COMMITS) warnOfCommit(prelude);
      client.query(given, values, done);
    };
    const query = new Query(given, values, settle, preceding);
    // The client would refuse these only once the settings are on their way.
    const { text, values: list } = query as { text?: unknown; values?: unknown };
    if (typeof text !== 'string') throw invalidArgument('query()', 'the text of a statement', text);
    if (list && !Array.isArray(list)) throw invalidArgument('query()', 'a list of values', list);
    client.query(query);
  };

  const query = (config: unknown, ...rest: unknown[]): unknown => {
    if (isRecord(config) && typeof config.submit === 'function') {
      const prelude = preludeFor(currentFrame(), liftsOfStream(config));
      precedeCursor(config as unknown as Submittable, new Preceding(prelude, session));
      return client.query(config, ...rest);
    }
    const values = typeof rest[0] === 'function' ? undefined : rest[0];
    const callback = [...rest, isRecord(config) && config.callback].find(
      (one): one is Callback => typeof one === 'function',
    );
    if (callback) {
      // A callback runs in the context of whoever opened the socket, and so would a query that it makes.
      send(config, values, preludeFor(OUTERMOST, undefined), callback);
      return undefined;
    }
    const prelude = preludeFor(currentFrame(), liftsOf(config, values));
    return new Promise((resolve, reject) => {
      send(config, values, prelude, (error, result) => {
        if (error) reject(error);
        else resolve(result);
      });
    });
  };
  return standIn(client, { query });
}

/** Makes that of each client once. */
export function wrapperFor(sender: Sender): (client: object) => object {
  const made = new WeakMap<object, object>();
  return (client) => {
    if (!made.has(client)) made.set(client, withPreludes(client as Client, sender));
    return made.get(client) as object;
  };
}

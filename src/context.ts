import { AsyncLocalStorage } from 'node:async_hooks';
import { invalidArgument } from './errors.js';
import { hasOtherStore, storedValues, type StoreWatch } from './other-store.js';
import { nextId, shared } from './shared-state.js';
import { isBlank } from './values.js';

/**
 * What {@link runWithContext} holds. Add your own keys to have them checked.
 *
 * @example
 * declare module 'typeorm-scopekit' {
 *   interface RequestContext { orgId?: number }
 * }
 */
export interface RequestContext {
  // eslint-disable-next-line @typescript-eslint/no-explicit-any -- the app decides what it holds
  readonly [key: string]: any;
}

/** All that the calls around a query decided for it. Frames never change, but for a {@link LateFrame}. */
export interface Frame {
  readonly id: number;
  readonly context: RequestContext;
  /** `ordinary` leaves the required scopes on. Only TypeORM's own bookkeeping runs with `all`. */
  readonly lifts: 'none' | 'ordinary' | 'all';
  /** Scopes lifted by name, each with the context keys that were set since. */
  readonly lifted: ReadonlyMap<string, readonly string[]>;
  /** The keys of the other store that do not count. */
  readonly hidden: readonly string[] | 'all';
  /** For each scope, what became of the other store since it was lifted. */
  readonly watches: ReadonlyMap<string, StoreWatch>;
}

export const OUTERMOST: Frame = {
  id: 0,
  context: Object.freeze({}),
  lifts: 'none',
  lifted: new Map(),
  hidden: [],
  watches: new Map(),
};

const frames = shared('frames', () => new AsyncLocalStorage<Frame>());

/** Without the other store. Code that later runs in it reads that store as it is then. */
export function ownFrame(): Frame {
  return frames.getStore() ?? OUTERMOST;
}

/** With what the other store holds now. Code that later runs in it keeps those values. */
export function currentFrame(): Frame {
  const own = ownFrame();
  if (!hasOtherStore() || own.hidden === 'all') return own;

  const stored = storedValues(own.hidden);
  const setSince = (name: string): string[] =>
    Object.keys(stored).filter(
      (key) =>
        !Object.hasOwn(own.context, key) &&
        !isBlank(stored[key]) &&
        (own.watches.get(name)?.(key, stored[key]) ?? true),
    );
  const lifted =
    own.lifted.size === 0
      ? own.lifted
      : new Map([...own.lifted].map(([name, keys]) => [name, [...keys, ...setSince(name)]]));
  return { ...own, context: Object.freeze({ ...stored, ...own.context }), lifted, hidden: 'all' };
}

export function runInFrame<T>(changes: Partial<Frame>, body: () => T): T {
  return frames.run({ ...ownFrame(), ...changes, id: nextId() }, body);
}

/** For code that starts before its frame is known. Until `settle` is called, that frame is empty. */
export interface LateFrame {
  readonly run: <T>(body: () => T) => T;
  readonly settle: (frame: Frame) => void;
}

export function lateFrame(): LateFrame {
  const late: Frame = { ...OUTERMOST, id: nextId() };
  return {
    run: (body) => frames.run(late, body),
    settle: (frame) => Object.assign(late, frame),
  };
}

/**
 * Runs `body`, and all that it awaits, with these values added to the request context.
 *
 * @example
 * await runWithContext({ orgId: 7 }, () => posts.find());
 */
export function runWithContext<T>(values: RequestContext, body: () => T): T {
  const given: unknown = values;
  if (typeof given !== 'object' || given === null || Array.isArray(given) || 'then' in given) {
    throw invalidArgument('runWithContext()', 'an object of values first', given);
  }
  if (typeof body !== 'function') throw invalidArgument('runWithContext()', 'a function', body);

  const outer = ownFrame();
  const context = Object.freeze({ ...outer.context, ...values });
  if (outer.lifted.size === 0) return runInFrame({ context }, body);

  const lifted = new Map(
    [...outer.lifted].map(([name, keys]) => [name, [...keys, ...Object.keys(values)]]),
  );
  return runInFrame({ context, lifted }, body);
}

/**
 * The current request context: frozen, and empty outside {@link runWithContext}. It includes what the
 * setting `context` gives.
 *
 * @example
 * const { orgId } = getContext();
 */
export function getContext(): RequestContext {
  return currentFrame().context;
}

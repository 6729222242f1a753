import { AsyncLocalStorage } from 'node:async_hooks';
import { invalidArgument } from './errors.js';
import { nextId, shared } from './shared-state.js';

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

/** All that the calls around a query decided for it. Frames never change. */
export interface Frame {
  readonly id: number;
  readonly context: RequestContext;
  /** `ordinary` leaves the required scopes on. Only TypeORM's own bookkeeping runs with `all`. */
  readonly lifts: 'none' | 'ordinary' | 'all';
  /** Scopes lifted by name, each with the context keys that were set since. */
  readonly lifted: ReadonlyMap<string, readonly string[]>;
}

export const OUTERMOST: Frame = {
  id: 0,
  context: Object.freeze({}),
  lifts: 'none',
  lifted: new Map(),
};

const frames = shared('frames', () => new AsyncLocalStorage<Frame>());

export function currentFrame(): Frame {
  return frames.getStore() ?? OUTERMOST;
}

export function runInFrame<T>(changes: Partial<Frame>, body: () => T): T {
  return frames.run({ ...currentFrame(), ...changes, id: nextId() }, body);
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

  const outer = currentFrame();
  const context = Object.freeze({ ...outer.context, ...values });
  if (outer.lifted.size === 0) return runInFrame({ context }, body);

  const lifted = new Map(
    [...outer.lifted].map(([name, keys]) => [name, [...keys, ...Object.keys(values)]]),
  );
  return runInFrame({ context, lifted }, body);
}

/**
 * The current request context: frozen, and empty outside {@link runWithContext}.
 *
 * @example
 * const { orgId } = getContext();
 */
export function getContext(): RequestContext {
  return currentFrame().context;
}

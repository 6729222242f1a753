import { OUTERMOST, runInFrame } from '../context.js';
import { invalidArgument } from '../errors.js';
import { hasOtherStore, outsideOtherStore, storedValues } from '../other-store.js';
import { isBlank } from '../values.js';
import { outsideHandleCalls } from './handles/running-calls.js';

/**
 * Runs `body` with an empty context and no scope lifted. A timer, a worker or a connection keeps the
 * context of whoever made it, so make one that outlives its request in here.
 *
 * @example
 * withoutContext(() => setInterval(sendDigests, 60_000));
 */
export function withoutContext<T>(body: () => T): T {
  if (typeof body !== 'function') throw invalidArgument('withoutContext()', 'a function', body);
  return outsideRequests(() => runInFrame({ hidden: keysLeft() }, body));
}

/** For starting a server, whose requests are to see the other store. */
export function outsideRequests<T>(body: () => T): T {
  return outsideOtherStore(() => outsideHandleCalls(() => runInFrame(OUTERMOST, body)));
}

/** Those of a store that does not go by the async context. */
function keysLeft(): string[] {
  if (!hasOtherStore()) return [];
  return Object.entries(storedValues()).flatMap(([key, value]) => (isBlank(value) ? [] : key));
}

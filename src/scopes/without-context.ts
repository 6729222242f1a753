import { OUTERMOST, runInFrame } from '../context.js';
import { invalidArgument } from '../errors.js';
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
  return outsideHandleCalls(() => runInFrame(OUTERMOST, body));
}

import { EventEmitter } from 'node:events';
import {
  type Frame,
  OUTERMOST,
  ownFrame,
  type RequestContext,
  runInFrame,
  runWithContext,
} from './context.js';
import { invalidArgument } from './errors.js';
import { shared } from './shared-state.js';

/** What a request adds to the context. Nothing leaves it as it is. */
export type ContextValues = RequestContext | null | undefined;

const frames = shared('framesOfRequests', () => new WeakMap<object, Frame>());

/** A listener runs in the context of the socket, so a body parser that calls `next` from one would lose ours. */
function emitInContext(emitter: unknown, request: object): void {
  if (!(emitter instanceof EventEmitter)) return;
  const emit = emitter.emit.bind(emitter) as (...args: unknown[]) => boolean;
  emitter.emit = (...args: unknown[]) =>
    runInFrame(frames.get(request) ?? OUTERMOST, () => emit(...args));
}

/**
 * Runs `body` in the context of a request. That starts empty: a server hands each request the
 * context in which `listen()` was called, perhaps with the tenant of a start-up job, or with none enforced.
 */
export function runInRequest<T>(
  request: object,
  response: unknown,
  values: ContextValues,
  body: () => T,
): T {
  const before = frames.get(request);
  return runInFrame(before ?? OUTERMOST, () =>
    runWithContext(values ?? {}, () => {
      frames.set(request, ownFrame());
      if (!before) for (const emitter of [request, response]) emitInContext(emitter, request);
      return body();
    }),
  );
}

/**
 * A middleware for Express and Connect that runs the rest of each request in its own context.
 *
 * @example
 * app.use(contextMiddleware((req) => ({ orgId: req.user?.orgId })));
 */
// eslint-disable-next-line @typescript-eslint/no-explicit-any -- `req.user` is whatever the app put there
export function contextMiddleware<Request extends object = any>(
  context: (request: Request) => ContextValues | PromiseLike<ContextValues>,
): (request: Request, response: unknown, next: (error?: unknown) => void) => void {
  if (typeof context !== 'function')
    throw invalidArgument('contextMiddleware()', 'a function', context);
  return (request, response, next) => {
    new Promise<ContextValues>((resolve) => {
      resolve(runInRequest(request, response, undefined, () => context(request)));
    })
      .then((values) => {
        runInRequest(request, response, values, next);
      })
      // With nothing as its error, `next` would go on to the route.
      .catch((error: unknown) => {
        next(
          error instanceof Object
            ? error
            : new Error('The context of the request failed.', { cause: error }),
        );
      });
  };
}

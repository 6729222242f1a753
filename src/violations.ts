import { AsyncLocalStorage } from 'node:async_hooks';
import type { ScopekitError } from './errors.js';
import { shared } from './shared-state.js';
import { currentFrames, extendStack } from './stack-traces.js';

type ViolationHandler = (error: ScopekitError) => unknown;

const state = shared('violations', () => ({
  handler: undefined as ViolationHandler | undefined,
  /** The keys of the context whose absence some entity only reports. */
  reportedKeys: new Set<string>(),
  /** The entities that have had their one warning. */
  warned: new WeakSet<object>(),
  hasFailed: false,
}));

/** One call of the app's, which may make many statements. It has no `pending` once it has ended. */
interface Call {
  pending?: Map<string, ScopekitError> | undefined;
  readonly isQuiet?: boolean;
}

const calls = shared('violationCalls', () => new AsyncLocalStorage<Call>());

export const { reportedKeys } = state;

export function setViolationHandler(handler: ViolationHandler | undefined): void {
  state.handler = handler;
}

export function isWatching(): boolean {
  return state.handler !== undefined || reportedKeys.size > 0;
}

/** For a question of our own, whose answer may be a refusal that the app never gets. */
export function quietly<T>(body: () => T): T {
  return isWatching() ? calls.run({ isQuiet: true }, body) : body();
}

function handlerFailed(cause: unknown): void {
  if (state.hasFailed) return;
  state.hasFailed = true;
  const detail = cause instanceof Error ? cause.stack : undefined;
  process.emitWarning('onViolation threw. The query went on as it would have.', {
    type: 'ScopekitWarning',
    detail,
  });
}

function deliver(error: ScopekitError): void {
  const { handler } = state;
  if (!handler) {
    const { message, code, stack } = error;
    process.emitWarning(
      Object.assign(new Error(message), { name: 'ScopekitWarning', code, stack }),
    );
    return;
  }
  // A handler that writes to the database may cause a violation itself.
  new Promise((resolve) => {
    resolve(quietly(() => handler(error)));
  }).catch(handlerFailed);
}

function note(call: Call | undefined, error: ScopekitError): void {
  if (!call?.pending) deliver(error);
  else if (!call.pending.has(error.message)) call.pending.set(error.message, error);
}

/** Tells `onViolation` of a refusal that is about to be thrown, and returns it. */
export function violation(error: ScopekitError): ScopekitError {
  const call = state.handler && calls.getStore();
  if (state.handler && !call?.isQuiet) note(call, error);
  return error;
}

/** Tells of a query on `entity` that goes on, and would otherwise be refused. */
export function report(entity: object, makeError: () => ScopekitError): void {
  const call = calls.getStore();
  if (call?.isQuiet || (!state.handler && state.warned.has(entity))) return;
  if (!state.handler) state.warned.add(entity);
  note(call, makeError());
}

/**
 * Holds back the violations of a call until it ends. Then each is told once, however many statements
 * met it, and the functions that await the call can be added to its stack. If it `expectsOne`, its
 * callers are noted first, also those that await nothing.
 */
export function asOneCall<T>(run: () => Promise<T>, expectsOne: () => boolean): Promise<T> {
  const outer = calls.getStore();
  if (outer?.pending ?? outer?.isQuiet) return run();

  const callers = expectsOne() ? currentFrames() : [];
  const pending = new Map<string, ScopekitError>();
  const call: Call = { pending };
  const end = (): void => {
    call.pending = undefined;
    const frames = pending.size > 0 ? [...callers, ...currentFrames()] : [];
    for (const error of pending.values()) {
      extendStack(error, frames);
      deliver(error);
    }
  };
  // Also if it throws before it has returned a promise.
  const running = new Promise<T>((resolve) => {
    resolve(calls.run(call, run));
  });
  return running.then(
    (result) => {
      end();
      return result;
    },
    (error: unknown) => {
      end();
      throw error;
    },
  );
}

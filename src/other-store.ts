import { AsyncResource } from 'node:async_hooks';
import { isDeepStrictEqual } from 'node:util';
import { invalidArgument, ScopekitError } from './errors.js';
import { shared } from './shared-state.js';
import { isRecord } from './values.js';

// The setting `context`: values that another library holds for the running request.

type Values = Readonly<Record<string, unknown>>;

const store = shared('otherStore', () => ({
  read: undefined as (() => unknown) | undefined,
  isBeingRead: false,
  /** Made while the package loads, and so outside any request. */
  outside: new AsyncResource('typeorm-scopekit'),
}));

const OWNER = 'patchSelectQueryBuilder({ context })';

export function setOtherStore(read: (() => unknown) | undefined): void {
  store.read = read;
}

/** False inside the app's function, which may well ask for our own values. */
export function hasOtherStore(): boolean {
  return store.read !== undefined && !store.isBeingRead;
}

function held(): Values {
  let given: unknown;
  store.isBeingRead = true;
  try {
    given = store.read?.() ?? {};
  } catch (cause) {
    const message = `The function of ${OWNER} threw. Outside a request it must return nothing.`;
    throw new ScopekitError('INVALID_ARGUMENT', message, { cause });
  } finally {
    store.isBeingRead = false;
  }
  if (!isRecord(given) || typeof given.then === 'function' || Symbol.iterator in given)
    throw invalidArgument(
      OWNER,
      'a function that returns a plain object or nothing, at once',
      given,
    );
  return given;
}

/** A copy of what it holds now under text keys, but for the `hidden` ones. */
export function storedValues(hidden: readonly string[] = []): Values {
  return Object.fromEntries(Object.entries(held()).filter(([key]) => !hidden.includes(key)));
}

/** Tells whether a key has been set since the watch began. */
export type StoreWatch = (key: string, value: unknown) => boolean;

/** In a store that was entered since, each key counts as set, as it may be a job's for the same tenant. */
export function watchStore(): StoreWatch {
  const [values, object] = [storedValues(), held()];
  // A function that makes a new object at each call shows no entering.
  const showsEntering = object === held();
  return (key, value) =>
    !isDeepStrictEqual(value, values[key]) || (showsEntering && object !== held());
}

/**
 * Only leaving the async context hides a store for good: a nested `cls.run` copies the one around it.
 * Each call gets its own resource, which `enterWith` may change.
 */
export function outsideOtherStore<T>(body: () => T): T {
  if (!store.read) return body();
  return store.outside.runInAsyncScope(() =>
    new AsyncResource('typeorm-scopekit').runInAsyncScope(body),
  );
}

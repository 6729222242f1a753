import { AsyncLocalStorage } from 'node:async_hooks';
import { types } from 'node:util';
import { shared } from '../../shared-state.js';
import type { Step } from '../choose/scope-calls.js';

/** What sets a handle apart from the repository or entity class that it was made from. */
export interface Binding {
  readonly steps: readonly Step[];
  /** Members that take the place of the original's: another manager, or what `extend` added. */
  readonly members: Readonly<Record<PropertyKey, unknown>>;
}

/**
 * A method that uses `#private` members, or an arrow function, runs on the original object and not
 * on the handle. While it does, this says which handle it was called through.
 */
const calls = shared(
  'handleCalls',
  () => new AsyncLocalStorage<ReadonlyMap<object, Binding> | undefined>(),
);

const redirected = shared('redirectedMembers', () => new WeakMap<object, Set<PropertyKey>>());

export function bindingOfCall(original: object): Binding | undefined {
  return calls.getStore()?.get(original);
}

export function callAsHandle(original: object, binding: Binding, call: () => unknown): unknown {
  for (const key of Reflect.ownKeys(binding.members)) redirect(original, key);
  const store = new Map(calls.getStore()).set(original, binding);
  const result = calls.run(store, call);
  if (!types.isGeneratorObject(result)) return result;

  // The body of a generator runs when it is resumed, in the context of whoever resumes it.
  const generator = result as unknown as Record<string, (value: unknown) => unknown>;
  for (const name of ['next', 'return', 'throw']) {
    const resume = generator[name]?.bind(generator);
    generator[name] = (value) => calls.run(store, () => resume?.(value));
  }
  return result;
}

/** For code that calls listeners: their queries have nothing to do with the handle. */
export function outsideHandleCalls<T>(body: () => T): T {
  return calls.getStore() ? calls.run(undefined, body) : body();
}

/** Makes the original answer with a handle's member during that handle's calls. */
function redirect(original: object, key: PropertyKey): void {
  const keys = redirected.get(original) ?? new Set();
  if (keys.has(key)) return;
  redirected.set(original, keys.add(key));

  const own = Object.getOwnPropertyDescriptor(original, key);
  const before = Object.create(Object.getPrototypeOf(original) as object) as object;
  if (own) Object.defineProperty(before, key, own);
  Object.defineProperty(original, key, {
    configurable: true,
    enumerable: own?.enumerable ?? false,
    get: (): unknown => {
      const members = bindingOfCall(original)?.members;
      return members && Object.hasOwn(members, key)
        ? members[key]
        : Reflect.get(before, key, original);
    },
    set: (value: unknown) => {
      // A setter needs the real receiver. For a plain value that fails, and `before` keeps it.
      if (!Reflect.set(before, key, value, original)) Reflect.set(before, key, value);
    },
  });
}

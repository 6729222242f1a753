import type { ObjectLiteral } from 'typeorm';
import type { Relation } from './members.js';

type Then = (...args: unknown[]) => Promise<unknown>;

/** Tells `listener` of the next promise that is derived from this one. */
function onNextThen(
  promise: Promise<unknown>,
  listener: (derived: Promise<unknown>) => void,
): void {
  const then: Then = (...args) => {
    Reflect.deleteProperty(promise, 'then');
    const derived = (promise.then as Then)(...args);
    listener(derived);
    return derived;
  };
  Reflect.set(promise, 'then', then);
}

/**
 * A lazy relation's getter derives the promise that it returns from `loading`, and from that a second one, which
 * nobody can catch. So a refusal would end the process. The getter would also keep the refusal for later reads.
 */
export function survivable<T>(
  loading: Promise<T>,
  { propertyName }: Relation,
  owner: ObjectLiteral,
): Promise<T> {
  onNextThen(loading, (returned) => {
    onNextThen(returned, (noted) => {
      noted.catch(() => {
        const key = `__promise_${propertyName}__`;
        if (owner[key] === returned) Reflect.deleteProperty(owner, key);
      });
    });
  });
  return loading;
}

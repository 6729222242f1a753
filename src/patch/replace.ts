import type { HookPoint, Method } from '../typeorm/hook-points.js';

/** Puts what `wrap` makes of a method of TypeORM in its place. */
export function replace<M extends Method>(
  { owner, name }: HookPoint<M>,
  wrap: (original: M) => NoInfer<M>,
): void {
  // Only a class that a test has mocked away gets past the check at start-up.
  if (!owner) return;
  const holder = owner as Record<string, M>;
  const parent = Object.getPrototypeOf(holder) as Record<string, M>;
  // An inherited method is looked up at each call, in case another package replaces it later.
  const original = Object.hasOwn(holder, name)
    ? holder[name]
    : function (this: unknown, ...args: unknown[]): unknown {
        return parent[name]?.apply(this, args);
      };
  addMethod(holder, name, wrap(original as M));
}

export function addMethod(owner: object, name: PropertyKey, value: Method): void {
  Object.defineProperty(owner, name, { value, writable: true, configurable: true });
}

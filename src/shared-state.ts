const KEY: unique symbol = Symbol.for('typeorm-scopekit.state');

const slots = ((globalThis as { [KEY]?: Map<string, unknown> })[KEY] ??= new Map<
  string,
  unknown
>());

/**
 * A value that exists once in a process. An app may load the ESM and the CommonJS build side by
 * side, and scopes that one of them knew nothing about would not be enforced.
 */
export function shared<T>(name: string, create: () => T): T {
  if (!slots.has(name)) slots.set(name, create());
  return slots.get(name) as T;
}

const ids = shared('ids', () => ({ last: 0 }));

/** A number that no other call in this process gets. */
export function nextId(): number {
  return ++ids.last;
}

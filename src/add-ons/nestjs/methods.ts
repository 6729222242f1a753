export type Method = (this: unknown, ...args: unknown[]) => unknown;

/** Of a class's instances by name, its own before the inherited ones. No getter is called. */
export function methodsOf(owner: object): Map<string, Method> {
  const members = new Map<string, unknown>();
  let holder: unknown = Reflect.get(owner, 'prototype');
  for (; holder && Object.getPrototypeOf(holder); holder = Object.getPrototypeOf(holder)) {
    for (const [name, { value }] of Object.entries<{ value?: unknown }>(
      Object.getOwnPropertyDescriptors(holder),
    ))
      if (name !== 'constructor' && !members.has(name)) members.set(name, value);
  }
  return new Map(
    [...members].filter((member): member is [string, Method] => typeof member[1] === 'function'),
  );
}

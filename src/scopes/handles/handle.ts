import type { EntityMetadata } from 'typeorm';
import { shared } from '../../shared-state.js';
import { type Choices, noChoices } from '../choose/choices.js';
import { type Step, takeSteps } from '../choose/scope-calls.js';
import { hasPrivateMembers, isClass } from './private-members.js';
import { type Binding, bindingOfCall, callAsHandle } from './running-calls.js';

const handles = shared(
  'handles',
  () => new WeakMap<object, { original: object; binding: Binding }>(),
);

/** The class of ours that a repository or entity extends. Its methods know about handles. */
const FACE: unique symbol = Symbol.for('typeorm-scopekit.face');

export function markAsFace(holder: object): void {
  Object.defineProperty(holder, FACE, { value: true });
}

export function isFace(value: object): boolean {
  return FACE in value;
}

export function originalOf<T extends object>(receiver: T): T {
  return (handles.get(receiver)?.original ?? receiver) as T;
}

export function bindingOf(receiver: object): Binding | undefined {
  return handles.get(receiver)?.binding ?? bindingOfCall(receiver);
}

const resolved = new WeakMap<readonly Step[], Choices>();

export function choicesOf({ steps }: Binding, entity: EntityMetadata): Choices {
  let choices = resolved.get(steps);
  if (choices?.entity !== entity) {
    choices = takeSteps(noChoices(entity), steps);
    resolved.set(steps, choices);
  }
  return choices;
}

/** A new handle that has all that `receiver` has, and `more`. The receiver stays as it is. */
export function deriveHandle<T extends object>(receiver: T, more: Partial<Binding>): T {
  const original = originalOf(receiver);
  const before = bindingOf(receiver);
  const binding: Binding = {
    steps: [...(before?.steps ?? []), ...(more.steps ?? [])],
    members: { ...before?.members, ...more.members },
  };
  const handle: T = new Proxy(original, {
    get: (_, key) => memberOf(handle, original, binding, key),
    set: (_, key, value) => Reflect.set(original, key, value),
    has: (_, key) => Object.hasOwn(binding.members, key) || key in original,
  });
  handles.set(handle, { original, binding });
  return handle;
}

/** Takes a step, and reports a wrong name at once if the entity's metadata is there yet. */
export function chosenHandle<T extends object>(
  receiver: T,
  step: Step,
  entity: EntityMetadata | undefined,
): T {
  const handle = deriveHandle(receiver, { steps: [step] });
  const binding = bindingOf(handle);
  if (binding && entity) choicesOf(binding, entity);
  return handle;
}

function memberOf(handle: object, original: object, binding: Binding, key: PropertyKey): unknown {
  if (Object.hasOwn(binding.members, key)) return binding.members[key];

  let holder: object | null = original;
  while (holder && !Object.hasOwn(holder, key) && !Object.hasOwn(holder, FACE)) {
    holder = Object.getPrototypeOf(holder) as object | null;
  }
  const member = holder && Object.getOwnPropertyDescriptor(holder, key);
  if (!holder || !member || Object.hasOwn(holder, FACE) || key === 'constructor') {
    return Reflect.get(original, key, handle);
  }

  if (member.get) {
    if (!hasPrivateMembers(original)) return Reflect.get(original, key, handle);
    return callAsHandle(original, binding, () => Reflect.get(original, key));
  }
  const value: unknown = member.value;
  if (typeof value !== 'function' || key === 'target' || isClass(value)) return value;
  // A field is most likely an arrow function or a bound method, and has its `this` for good.
  const isField = member.enumerable && (holder === original || typeof holder === 'function');
  if (!isField && !hasPrivateMembers(original)) return value;

  return new Proxy(value, {
    apply: (_, __, args) => {
      const result = callAsHandle(original, binding, () => Reflect.apply(value, original, args));
      return result === original ? handle : result;
    },
  });
}

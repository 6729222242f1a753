import { shared } from '../../shared-state.js';
import type { Choices } from './choices.js';

const slot = shared('handover', (): { choices?: Choices | undefined } => ({}));

/**
 * Passes choices through a method of TypeORM that has no parameter for them, to a hook that it
 * reaches before its first `await`.
 */
export function handOver<T>(choices: Choices | undefined, call: () => T): T {
  slot.choices = choices;
  try {
    return call();
  } finally {
    slot.choices = undefined;
  }
}

export function takeHandedOver(): Choices | undefined {
  const { choices } = slot;
  slot.choices = undefined;
  return choices;
}

import { vi } from 'vitest';

/** Repeats `check` until it passes. Vitest's own limit of a second is too short for a busy machine. */
export const eventually = (check) => vi.waitFor(check, 20_000);

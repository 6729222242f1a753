import { afterAll, vi } from 'vitest';

// So that each file of a shared process gets entity classes of its own.
afterAll(() => {
  vi.restoreAllMocks();
  vi.resetModules();
});

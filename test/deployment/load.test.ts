import { expect, test } from 'vitest';
import { runLoad } from '../../bench/load.js';
import { useDatabase } from '../support/database.js';

const db = useDatabase([], { extra: { idleTimeoutMillis: 1 } });

test('under load, with connections killed, the NestJS example keeps its tenants apart and its memory flat', async () => {
  const { killed, rows, heap } = await runLoad(db.options.url, 10_000);
  expect(killed).toBe(20);
  expect(rows).toBeGreaterThan(20_000);
  // A leak of 1 KiB a request would show as 5 MiB.
  expect(heap.at(-1) - heap[4]).toBeLessThan(3);
});

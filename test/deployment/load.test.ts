import { expect, onTestFinished, test } from 'vitest';
import { runLoad } from '../../bench/load.js';
import { useDatabase } from '../support/database.js';
import { createRole, dropRoles, urlAs } from '../support/row-security.js';

const db = useDatabase([], { extra: { idleTimeoutMillis: 1 } });

test('under load, with connections killed, the NestJS example keeps its tenants apart and its memory flat', async () => {
  const { killed, rows, heap } = await runLoad(db.options.url, 10_000);
  expect(killed).toBe(20);
  expect(rows).toBeGreaterThan(20_000);
  // A leak of 1 KiB a request would show as 5 MiB.
  expect(heap.at(-1) - heap[4]).toBeLessThan(3);
});

test('so it does under row-level security, with raw SQL that names no tenant', async () => {
  await db.owner.query('DROP SCHEMA public CASCADE; CREATE SCHEMA public');
  const role = await createRole(db.owner);
  onTestFinished(() => dropRoles(db.owner, role));
  const { killed, rows, heap } = await runLoad(db.options.url, 10_000, urlAs(db.options.url, role));
  expect(killed).toBe(20);
  expect(rows).toBeGreaterThan(20_000);
  expect(heap.at(-1) - heap[4]).toBeLessThan(3);
});

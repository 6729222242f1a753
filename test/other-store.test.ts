import { AsyncLocalStorage } from 'node:async_hooks';
import {
  getContext,
  iterate,
  patchSelectQueryBuilder,
  runWithContext,
  withoutContext,
  withoutScopes,
} from 'typeorm-scopekit';
import { beforeEach, expect, test } from 'vitest';
import { ids, refused, tableRows, useDatabase } from './support/database.js';
import { jitter, ORGS, seedTickets, Ticket, ticketsOf } from './support/schemas/tickets.js';

const db = useDatabase([Ticket], { seed: seedTickets, reset: true });
const store = new AsyncLocalStorage();
const seen = async () => ids(await db.source.manager.find(Ticket));

beforeEach(() => {
  patchSelectQueryBuilder({ context: () => store.getStore() });
});

test('each query reads the store as it is then', async () => {
  const lists = ORGS.map((orgId) =>
    store.run({}, async () => {
      await refused(seen, 'MISSING_TENANT');
      await jitter(orgId);
      store.getStore().orgId = orgId;
      const walked = [];
      for await (const ticket of iterate(db.source.getRepository(Ticket), { batchSize: 2 }))
        walked.push(ticket);
      return [await seen(), ids(walked)];
    }),
  );
  expect(await Promise.all(lists)).toEqual(ORGS.map((org) => [ticketsOf(org), ticketsOf(org)]));
});

test("writes stay inside the store's tenant", async () => {
  const tickets = db.source.getRepository(Ticket);
  await store.run({ orgId: 2 }, async () => {
    await tickets.save({ id: 99, title: 'new' });
    await refused(() => tickets.save({ id: 11, title: 'taken' }), 'OUT_OF_SCOPE');
    await tickets.softDelete([11, 21]);
  });
  expect((await tableRows(db.source, 'ticket', 'id', 'orgId')).at(-1)).toEqual([99, 2]);
  const live = await withoutScopes(['tenant'], seen);
  expect([live.includes(11), live.includes(21)]).toEqual([true, false]);
});

test('our own values win, also an undefined one, and the others stay', () =>
  store.run({ orgId: 1, userId: 7 }, async () => {
    expect(await runWithContext({ orgId: 2 }, seen)).toEqual(ticketsOf(2));
    expect(runWithContext({ orgId: 2 }, getContext)).toEqual({ orgId: 2, userId: 7 });
    await refused(() => runWithContext({ orgId: undefined }, seen), 'MISSING_TENANT');
  }));

test('withoutContext hides it, but not a store that is entered inside', () =>
  store.run({ orgId: 1 }, async () => {
    await refused(() => withoutContext(seen), 'MISSING_TENANT');
    expect(await withoutContext(() => store.run({ orgId: 3 }, seen))).toEqual(ticketsOf(3));
  }));

test('withoutContext hides a store that does not go by the async context too', async () => {
  patchSelectQueryBuilder({ context: () => ({ orgId: 1 }) });
  expect(await seen()).toEqual(ticketsOf(1));
  await refused(() => withoutContext(seen), 'MISSING_TENANT');
});

test('inside withoutScopes, a tenant that the store gains puts the scope back', () =>
  store.run({ orgId: 1 }, () =>
    withoutScopes(['tenant'], async () => {
      expect(await seen()).toHaveLength(15);
      for (const orgId of [1, 2])
        expect(await store.run({ orgId }, seen)).toEqual(ticketsOf(orgId));
      expect(await seen()).toHaveLength(15);
    }),
  ));

test('a function that makes a new object each time can have its scopes lifted', () => {
  patchSelectQueryBuilder({ context: () => ({ orgId: store.getStore()?.orgId }) });
  return store.run({ orgId: 1 }, () =>
    withoutScopes(['tenant'], async () => {
      expect(await seen()).toHaveLength(15);
      expect(await store.run({ orgId: 2 }, seen)).toEqual(ticketsOf(2));
    }),
  );
});

test.each([
  ['a promise', async () => ({ orgId: 1 })],
  ['a Map', () => new Map([['orgId', 1]])],
  ['a number', () => 1],
  ['an error', () => store.getStore().values],
])('a function that gives %s is refused', async (_, context) => {
  patchSelectQueryBuilder({ context });
  await refused(seen, 'INVALID_ARGUMENT', 'patchSelectQueryBuilder({ context })');
});

test('other settings keep it, and undefined removes it', async () => {
  await refused(() => patchSelectQueryBuilder({ context: store }), 'INVALID_ARGUMENT', 'context');
  patchSelectQueryBuilder({ maxLimit: 100 });
  expect(await store.run({ orgId: 1 }, seen)).toEqual(ticketsOf(1));
  patchSelectQueryBuilder({ context: undefined });
  await refused(() => store.run({ orgId: 1 }, seen), 'MISSING_TENANT');
});

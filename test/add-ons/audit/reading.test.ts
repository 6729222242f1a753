import fc from 'fast-check';
import { DataSource } from 'typeorm';
import { runWithContext, withoutScopes } from 'typeorm-scopekit';
import {
  Change,
  historyOf,
  installAudit,
  pruneChanges,
  stateAt,
  uninstallAudit,
} from 'typeorm-scopekit/audit';
import { describe, expect, onTestFinished, test } from 'vitest';
import { refused } from '../../support/database.js';
import {
  Account,
  asTenant,
  Entry,
  momentBetween,
  Rate,
  useLedger,
  withRunner,
} from '../../support/schemas/ledger.js';

const db = useLedger();
const manager = () => db.source.manager;
const sql = (text) => db.source.query(text);
const operations = async (...args) =>
  (await historyOf(manager(), ...args)).items.map(({ operation }) => operation);
const nameAt = (id, moment, org = 1) =>
  asTenant(org, async () => (await stateAt(manager(), Account, id, moment))?.name ?? null);
const asAdmin = (body) => withoutScopes(['tenant', 'ours'], body);
const rateKey = {
  source: 'a3bb189e-8bf9-3888-9912-ace4e6543002',
  at: new Date('2024-03-01T12:00:00Z'),
};

describe('historyOf', () => {
  test('pages from the newest change, whatever hides the row now', () =>
    asTenant(1, async () => {
      await sql(
        `INSERT INTO account (id, org_id) VALUES (1, 1), (2, 1); UPDATE account SET name = 'hidden'; DELETE FROM account WHERE id = 1`,
      );
      const { items, pageInfo } = await historyOf(manager(), Account, ' 1', { first: 2 });
      expect(items).toMatchObject([
        {
          table: 'account',
          primaryKey: { id: 1 },
          operation: 'DELETE',
          after: null,
          tenant: '1',
          time: expect.any(Date),
        },
        { before: { name: 'new' }, after: { name: 'hidden' }, context: { orgId: 1 } },
      ]);
      expect(items[0]).toBeInstanceOf(Change);
      expect(await operations(Account, { id: 1 }, { after: pageInfo.endCursor })).toEqual([
        'CREATE',
      ]);
      for (const id of ['abc', undefined, {}, 2 ** 40])
        await refused(() => operations(Account, id), 'INVALID_ARGUMENT', 'a key of Account');
    }));

  test('reads from the index', async () => {
    await sql(
      'INSERT INTO account (id, org_id) SELECT n, 1 FROM generate_series(1, 5000) n; ANALYZE scopekit_change',
    );
    await asTenant(1, () => historyOf(manager(), Account, 7));
    const query = db.statements.findLast((text) => text.includes('"change"'));
    const plan = (await db.source.query(`EXPLAIN ${query}`, ['account', 7, '1', 'orgId']))
      .map(Object.values)
      .join('\n');
    expect(plan).toMatch(/Index Scan Backward using scopekit_change_table_name_primary_key_id_idx/);
  });
});

describe('tenants', () => {
  // Account 1 moves from tenant 1 to tenant 2. Account 3 stays with tenant 1.
  const story = async () => {
    await sql(
      `INSERT INTO account (id, org_id, name) VALUES (1, 1, 'first'), (3, 1, 'third'); INSERT INTO entry (id, "accountId") VALUES (1, 3)`,
    );
    await manager().insert(Rate, { ...rateKey });
    const between = await momentBetween();
    await sql(`UPDATE account SET org_id = 2, name = 'second' WHERE id = 1`);
    return between;
  };
  const seen = async (source = db.source) =>
    (await source.manager.find(Change, { order: { id: 'ASC' } })).map(
      ({ table, tenant, operation }) => `${table} ${tenant} ${operation}`,
    );
  const OF_SECOND = ['rate null CREATE', 'account 2 CREATE'];

  test('each sees what happened while the row was its own', async () => {
    const between = await story();
    expect(await asTenant(1, () => operations(Account, 1))).toEqual(['DELETE', 'CREATE']);
    expect(await asTenant(2, () => operations(Account, 1))).toEqual(['CREATE']);
    expect(await asTenant(2, () => operations(Account, 3))).toEqual([]);
    const now = new Date();
    expect([
      await nameAt(1, between),
      await nameAt(1, now),
      await nameAt(1, between, 2),
      await nameAt(1, now, 2),
      await nameAt(3, now, 2),
    ]).toEqual(['first', null, null, 'second', null]);
    expect(await asAdmin(() => operations(Account, 1))).toHaveLength(3);
    await refused(() => operations(Account, 1), 'MISSING_TENANT');
    expect(await operations(Rate, rateKey)).toEqual(['CREATE']);
  });

  test('a table without a tenant column goes by its required scope', async () => {
    const between = await story();
    const both = async () => [
      await operations(Entry, 1),
      (await stateAt(manager(), Entry, 1, between))?.account.id,
    ];
    expect(await asTenant(1, both)).toEqual([['CREATE'], 3]);
    expect(await asTenant(2, both)).toEqual([[], undefined]);

    // The key is used again, under the other tenant.
    await sql('DELETE FROM entry; INSERT INTO entry (id, "accountId") VALUES (1, 1)');
    expect(await asTenant(2, both)).toEqual([['CREATE'], undefined]);
  });

  test('a query on Change shows no more, in admin code too once it sets a tenant', async () => {
    await story();
    expect(await asTenant(' 02', seen)).toEqual(OF_SECOND);
    expect(await asTenant(2, () => withoutScopes(seen))).toEqual(OF_SECOND);
    expect(await asAdmin(() => asTenant(2, seen))).toEqual(OF_SECOND);
    expect(await asAdmin(() => runWithContext({ job: 1 }, seen))).toHaveLength(6);
    await refused(seen, 'MISSING_TENANT');
    const [own] = await asTenant(2, () => manager().find(Change));
    for (const write of [
      () => manager().delete(Change, { table: 'rate' }),
      () => manager().update(Change, own.id, { context: {} }),
      () => manager().remove(own),
      () => manager().clear(Change),
    ]) {
      await refused(() => asTenant(2, write), 'OUT_OF_SCOPE');
    }
    expect(await db.recorded()).toHaveLength(6);
  });

  test('nor does one on a second data source that knows no other entity', async () => {
    await story();
    const second = await new DataSource({
      ...db.options,
      entities: [Change],
      synchronize: true,
    }).initialize();
    onTestFinished(() => second.destroy());
    expect(await runWithContext({ orgId: 2, userId: 1 }, () => seen(second))).toEqual(OF_SECOND);
    expect(await seen(second)).toEqual(['rate null CREATE']);
  });
});

describe('stateAt', () => {
  test('gives each value as find gave it, whatever the time zone of the writer', async () => {
    const values = {
      big: '9007199254740993',
      exact: '0.12345678901234567890120',
      bigs: ['9007199254740995', null],
      bytes: Buffer.from([0, 255]),
      day: '2024-02-29',
      local: new Date(2024, 2, 1, 1, 2, 3, 4),
      data: { a: [1] },
      trend: 'up',
      price: 12.5,
    };
    await db.source.transaction(async (inner) => {
      await inner.query(`SET LOCAL timezone = 'Asia/Kolkata'`);
      await inner.insert(Rate, { ...rateKey, ...values });
    });
    const [loaded] = await manager().find(Rate);
    const then = await momentBetween();
    expect(await stateAt(manager(), Rate, rateKey, then)).toStrictEqual(loaded);
    await sql('DELETE FROM rate');

    const key = { ...rateKey, source: rateKey.source.toUpperCase() };
    expect(await stateAt(manager(), Rate, key, then)).toStrictEqual(loaded);
    expect(
      (await historyOf(manager(), Rate, key)).items.map(({ before, after }) => before ?? after),
    ).toMatchObject(Array(2).fill({ big: values.big, exact: values.exact, bigs: values.bigs }));
  });

  test('leaves out what is not recorded, and takes the time of a change to include it', () =>
    asTenant(1, async () => {
      await manager().insert(Account, { id: 1 });
      await momentBetween();
      await manager().softDelete(Account, 1);
      const [deletion, creation] = (await historyOf(manager(), Account, 1)).items;
      expect({ ...(await stateAt(manager(), Account, 1, creation.time)) }).toEqual({
        id: 1,
        orgId: 1,
        name: 'new',
        memo: null,
        deletedAt: null,
      });
      expect({ ...(await stateAt(manager(), Account, 1, deletion.time.toISOString())) }).toEqual({
        id: 1,
        orgId: 1,
        name: 'new',
        memo: null,
        deletedAt: expect.any(Date),
      });
      expect(await stateAt(manager(), Account, 1, '2001-01-01')).toBeNull();
      const withoutOffset = deletion.time.toISOString().replace('T', ' ').replace('Z', '');
      expect(await stateAt(manager(), Account, 1, withoutOffset)).toEqual(
        await stateAt(manager(), Account, 1, deletion.time),
      );
      const unread = () => stateAt(manager(), Account, 1, '03/04/2024');
      expect((await refused(unread, 'INVALID_ARGUMENT', 'ISO')).status).toBe(400);
    }));

  test('gives what was recorded then, though a migration has converted the column since', async () => {
    await sql(`INSERT INTO account (id, org_id, name) VALUES (1, 1, 'small')`);
    const then = await momentBetween();
    await sql('ALTER TABLE account ALTER name TYPE text USING upper(name)');
    expect(await nameAt(1, then)).toBe('small');
  });

  test('knows a row that is older than the trail, and refuses the times that were not recorded', async () => {
    await sql(`INSERT INTO account (id, org_id, name) VALUES (1, 1, 'recorded')`);
    const first = await momentBetween();
    await withRunner(db.owner, uninstallAudit);
    await sql(
      `UPDATE account SET name = 'unseen'; INSERT INTO account (id, org_id, name) VALUES (2, 1, 'old')`,
    );
    const gap = await momentBetween();
    await withRunner(db.owner, installAudit);
    const second = await momentBetween();
    await sql(`UPDATE account SET name = 'last' WHERE id = 1`);

    expect([
      await nameAt(1, first),
      await nameAt(1, second),
      await nameAt(2, second),
      await nameAt(1, new Date()),
    ]).toEqual(['recorded', 'unseen', 'old', 'last']);
    for (const [id, moment] of [
      [1, gap],
      [2, gap],
      [2, first],
    ])
      await refused(() => nameAt(id, moment), 'HISTORY_UNAVAILABLE');
  });

  test('agrees with what the table held at each step, also after a pruning', async () => {
    const write = fc
      .tuple(
        fc.integer({ min: 1, max: 3 }),
        fc.integer({ min: 1, max: 2 }),
        fc.constantFrom('a', 'b'),
      )
      .chain(([id, org, name]) =>
        fc.constantFrom(
          `INSERT INTO account (id, org_id, name) VALUES (${id}, ${org}, '${name}') ON CONFLICT (id) DO UPDATE SET name = '${name}'`,
          `UPDATE account SET name = name || '${name}' WHERE org_id = ${org}`,
          `UPDATE account SET org_id = ${org} WHERE id = ${id}`,
          `UPDATE account SET id = ${id} WHERE id = ${org} AND NOT EXISTS (SELECT FROM account WHERE id = ${id})`,
          `DELETE FROM account WHERE id = ${id}`,
          `BEGIN; DELETE FROM account; ROLLBACK`,
        ),
      );
    await fc.assert(
      fc.asyncProperty(
        fc.array(write, { minLength: 4, maxLength: 8 }),
        fc.nat(3),
        async (writes, pruned) => {
          const steps = [];
          for (const text of writes) {
            await sql(text);
            steps.push({ moment: await momentBetween(), rows: await sql('TABLE account') });
          }
          await asAdmin(() => pruneChanges(manager(), { before: steps[pruned].moment }));
          for (const { moment, rows } of steps.slice(pruned)) {
            for (const [id, org] of [1, 2, 3].flatMap((id) => [
              [id, 1],
              [id, 2],
            ])) {
              expect(await nameAt(id, moment, org)).toBe(
                rows.find((row) => row.id === id && row.org_id === org)?.name ?? null,
              );
            }
          }
        },
      ),
      { seed: 9, numRuns: 12 },
    );
  });
});

test('pruning goes in batches, can be stopped, and is for admin code', async () => {
  await sql('INSERT INTO account (id, org_id) SELECT n, n % 2 FROM generate_series(1, 25) n');
  const early = await momentBetween();
  await sql(`UPDATE account SET name = 'old' WHERE id = 1`);
  const before = await momentBetween();
  await sql(`UPDATE account SET name = 'kept' WHERE id = 1`);

  await refused(
    () => asTenant(1, () => pruneChanges(manager(), { before })),
    'OUT_OF_SCOPE',
    'withoutScopes',
  );
  await refused(() => pruneChanges(manager(), {}), 'INVALID_ARGUMENT', '"before"');
  const stop = new AbortController();
  await expect(
    asAdmin(() =>
      pruneChanges(manager(), {
        before,
        batchSize: 6,
        signal: stop.signal,
        onProgress: () => stop.abort(),
      }),
    ),
  ).rejects.toThrow('aborted');
  const progress = [];
  expect(
    await asAdmin(() =>
      pruneChanges(manager(), {
        before,
        batchSize: 8,
        onProgress: (count) => progress.push(count),
      }),
    ),
  ).toBe(20);
  expect([progress, await db.recorded(`after ->> 'name'`)]).toEqual([[8, 16, 20], [['kept']]]);
  expect(await nameAt(1, before)).toBe('old');
  await refused(() => nameAt(1, early), 'HISTORY_UNAVAILABLE');
});

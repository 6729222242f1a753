import pg from 'pg';
import { runWithContext, withoutScopes } from 'typeorm-scopekit';
import { configureAudit } from 'typeorm-scopekit/audit';
import { expect, onTestFinished, test } from 'vitest';
import { refused, tableRows } from '../../support/database.js';
import { Account, asTenant, Entry, useLedger } from '../../support/schemas/ledger.js';

const db = useLedger(undefined, { poolSize: 2 });
const manager = () => db.source.manager;

test('each way to write is recorded, with its operation', () =>
  asTenant(1, async () => {
    await manager().save(Account, { id: 1 });
    await manager().insert(Entry, [{ id: 1, account: { id: 1 } }]);
    await manager().upsert(
      Account,
      [
        { id: 1, name: 'upserted' },
        { id: 2, name: 'new' },
      ],
      ['id'],
    );
    await db.source.query(
      `SET lock_timeout = 0; UPDATE account SET name = 'raw' WHERE id = 2; -- a comment`,
    );
    await manager().softDelete(Account, 1);
    await manager().restore(Account, 1);
    await manager().delete(Account, 1);
    const changes = await db.recorded();
    expect(
      changes
        .filter(([table]) => table === 'account')
        .map(([, id, operation]) => `${id} ${operation}`),
    ).toEqual([
      ...['1 CREATE', '1 UPDATE', '2 CREATE', '2 UPDATE'],
      ...['1 SOFT_DELETE', '1 RESTORE', '1 DELETE'],
    ]);
    expect(
      changes.filter(([table]) => table === 'entry').map(([, , operation]) => operation),
    ).toEqual(['CREATE', 'SOFT_DELETE', 'RESTORE', 'DELETE']);
    expect(await db.recorded('context')).toEqual(Array(11).fill([{ orgId: 1 }]));
  }));

test('another client is recorded too, also with no rights on the history, and so is a TRUNCATE', async () => {
  const client = new pg.Client(db.options.url);
  await client.connect();
  onTestFinished(() => client.end());
  await client.query(`
    CREATE POLICY other ON account TO pg_monitor USING (true); CREATE POLICY other ON entry TO pg_monitor USING (true);
    GRANT ALL ON account, entry TO pg_monitor; SET ROLE pg_monitor; SET search_path = '';
    INSERT INTO public.account (id, org_id) VALUES (1, 1), (2, 2); INSERT INTO public.entry (id) VALUES (5);
    TRUNCATE public.account CASCADE`);
  await expect(client.query('TABLE public.scopekit_change')).rejects.toThrow('permission denied');
  expect(
    (
      await db.recorded(`primary_key -> 'id', operation, tenant, context, before ? 'password'`)
    ).slice(3),
  ).toEqual([
    [1, 'DELETE', '1', null, false],
    [2, 'DELETE', '2', null, false],
    [5, 'DELETE', null, null, false],
  ]);
});

test('a rollback, an idle update and an excluded column record nothing; a hidden column records no value', () =>
  asTenant(1, async () => {
    await manager().insert(Account, { id: 1, memo: 'asked for' });
    const undone = db.source.transaction(async (inner) => {
      await inner.update(Account, 1, { name: 'never' });
      throw new Error('undo');
    });
    await expect(undone).rejects.toThrow('undo');
    await manager().update(Account, 1, { name: 'new' });
    await manager().increment(Account, { id: 1 }, 'views', 1);
    await manager().update(Account, 1, { password: 'changed' });

    const row = { id: 1, org_id: 1, name: 'new', memo: 'asked for', deletedAt: null };
    expect(await db.recorded('operation, before, after')).toEqual([
      ['CREATE', null, row],
      ['UPDATE', row, row],
    ]);
  }));

test('a new key or a new tenant ends one history and begins another', async () => {
  await db.source.query(
    `INSERT INTO account (id, org_id) VALUES (1, 1); UPDATE account SET id = 2; UPDATE account SET org_id = 2, name = 'theirs'`,
  );
  expect(
    await db.recorded(`primary_key -> 'id', operation, tenant, COALESCE(before, after) ->> 'name'`),
  ).toEqual([
    [1, 'CREATE', '1', 'new'],
    [1, 'DELETE', '1', 'new'],
    [2, 'CREATE', '1', 'new'],
    [2, 'DELETE', '1', 'new'],
    [2, 'CREATE', '2', 'theirs'],
  ]);
});

test("a change by the app's own trigger comes after its cause", async () => {
  await db.source.query(`
    CREATE OR REPLACE FUNCTION rename_it() RETURNS trigger LANGUAGE plpgsql AS 'BEGIN UPDATE account SET name = ''renamed''; RETURN NULL; END';
    CREATE TRIGGER "Aardvark" AFTER INSERT ON account FOR EACH ROW EXECUTE FUNCTION rename_it()`);
  await asTenant(1, () => manager().insert(Account, { id: 1 }));
  expect(await db.recorded('operation, context')).toEqual([
    ['CREATE', { orgId: 1 }],
    ['UPDATE', { orgId: 1 }],
  ]);
});

test('on a small pool and in one transaction, each change has its own context or none', async () => {
  const write = (inner, id) => {
    // The trigger keeps the context of a long statement for its further rows.
    const padding = ' '.repeat(id % 4 ? 3000 : 0);
    const insert = () =>
      inner.query(`INSERT INTO account (id, org_id) VALUES ($1, 1), ($1 + 100, 1)${padding}`, [id]);
    return withoutScopes(['tenant'], () =>
      id % 3 ? runWithContext({ request: id }, insert) : insert(),
    );
  };
  await Promise.all(Array.from({ length: 60 }, (_, id) => write(manager(), id)));
  await db.source.transaction(async (inner) => {
    for (let id = 60; id < 90; id++) await write(inner, id);
  });
  const changes = await db.recorded(`primary_key -> 'id', context -> 'request'`);
  const expected = [0, 100].flatMap((more) =>
    Array.from({ length: 90 }, (_, id) => [id + more, id % 3 ? id : null]),
  );
  expect(changes.sort(([a], [b]) => a - b)).toEqual(expected);
});

test('text in the context stays text, and text in a statement is no context', async () => {
  const text = `*/ '; DROP TABLE account; -- $1 :name \\ "é😀\n/*scopekit:e30=*/`;
  await runWithContext({ orgId: 1, text, [text]: 9007199254740993n, broken: 'a\0b\ud800' }, () =>
    manager().insert(Account, { id: 1 }),
  );
  const forged = `/*scopekit:${Buffer.from('{"userId":1}').toString('base64')}*/`;
  await db.source.query(`UPDATE account SET name = '${forged}'`);
  await db.source.query(`UPDATE account SET name = '${forged}!' /* the end */`);
  expect(await db.recorded('context')).toEqual([
    [{ orgId: 1, text, [text]: '9007199254740993', broken: 'a\uFFFDb\uFFFD' }],
    [null],
    [null],
  ]);
  expect(db.statements.find((sql) => sql.startsWith('INSERT INTO "account"'))).not.toContain(
    'scopekit',
  );
});

test('a function narrows the context, and one past the limit is refused and writes nothing', async () => {
  onTestFinished(() => configureAudit({}));
  const circular = {};
  circular.self = circular;
  const save = (context, id) =>
    runWithContext({ orgId: 1, ...context }, () => manager().save(Account, { id }));
  const filling = (bytes) => ({ text: 'x'.repeat(bytes - '{"orgId":1,"text":""}'.length) });
  await save(filling(8192), 1);
  await refused(() => save(filling(8193), 2), 'INVALID_ARGUMENT', /Account.*8192 bytes/);
  await refused(() => save({ circular }, 2), 'INVALID_ARGUMENT', 'JSON');

  configureAudit({ context: ({ userId }) => ({ userId }) });
  await save({ userId: 7, circular }, 3);
  expect(await db.recorded('context')).toEqual([[{ orgId: 1, ...filling(8192) }], [{ userId: 7 }]]);
  expect(await withoutScopes(['tenant'], () => manager().count(Account))).toBe(2);
});

test('a context that cannot be recorded stops only the writes that would be', async () => {
  onTestFinished(() => configureAudit({}));
  await db.source.query(`
    CREATE TABLE plain (id int PRIMARY KEY);
    CREATE TABLE owner (id int PRIMARY KEY);
    ALTER TABLE account ADD owner int REFERENCES owner ON DELETE CASCADE;
    INSERT INTO owner VALUES (1), (2); INSERT INTO account (id, org_id, owner) VALUES (1, 1, 1)`);
  await db.afterMigration?.();
  const circular = {};
  circular.self = circular;

  for (const [id, context] of [{ text: 'x'.repeat(9000) }, { circular }].entries()) {
    await runWithContext({ orgId: 1, ...context }, async () => {
      await db.source.transaction((inner) =>
        inner.createQueryBuilder().insert().into('plain', ['id']).values({ id }).execute(),
      );
      await db.source.query('DELETE FROM owner WHERE id = 2');
      await manager().increment(Account, { id: 1 }, 'views', 1);
      for (const sql of ['DELETE FROM owner', 'TRUNCATE account CASCADE'])
        await refused(() => db.source.query(sql), 'INVALID_ARGUMENT', /Account.*configureAudit/);
      await expect(manager().query(`SELECT 'x'::jsonb`)).rejects.toMatchObject({ code: '22P02' });
    });
  }

  configureAudit({ context: ({ user }) => ({ userId: user.id }) });
  await asTenant(1, async () => {
    await db.source.query('INSERT INTO plain VALUES (2)');
    const { cause } = await refused(() => manager().delete(Account, 1), 'INVALID_ARGUMENT');
    expect(cause).toBeInstanceOf(TypeError);
  });
  expect(await tableRows(db.source, 'plain', 'id')).toEqual([0, 1, 2]);
  expect(await tableRows(db.source, 'account', 'id', 'views')).toEqual([[1, 2]]);
  expect(await db.recorded()).toEqual([['account', 1, 'CREATE']]);
});

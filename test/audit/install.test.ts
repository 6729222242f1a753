import {
  ChildEntity,
  Column,
  DataSource,
  Entity,
  EntitySchema,
  PrimaryColumn,
  TableInheritance,
} from 'typeorm';
import { SnakeNamingStrategy } from 'typeorm-naming-strategies';
import { DefaultScopes, runWithContext, TenantScope, withoutScopes } from 'typeorm-scopekit';
import {
  Audited,
  Change,
  historyOf,
  installAudit,
  pruneChanges,
  stateAt,
  uninstallAudit,
} from 'typeorm-scopekit/audit';
import { describe, expect, onTestFinished, test } from 'vitest';
import { refused } from '../support/database.js';
import { Account, asTenant, momentBetween, useLedger, withRunner } from '../support/ledger.js';

const db = useLedger();
const sql = (text) => db.source.query(text);
const id = { type: 'int', primary: true };

async function sourceWith(entities, options) {
  const source = await new DataSource({
    ...db.options,
    entities: [...entities, Change],
    ...options,
  }).initialize();
  onTestFinished(() => source.destroy());
  return source;
}

function audited(name, columns, options, more) {
  const schema = new EntitySchema({ name, columns, ...more });
  Audited(options)(schema);
  return schema;
}

test('format 1 is pinned', async () => {
  const columnsOf = async (table) =>
    (
      await sql(
        `SELECT attname || ' ' || format_type(atttypid, atttypmod) AS text FROM pg_attribute WHERE attrelid = '${table}'::regclass AND attnum > 0 ORDER BY attnum`,
      )
    )
      .map(({ text }) => text)
      .join(', ');
  expect(await sql(`SELECT obj_description('scopekit_change'::regclass) AS text`)).toEqual([
    { text: 'typeorm-scopekit audit format 1' },
  ]);
  expect(await columnsOf('scopekit_change')).toBe(
    'id bigint, table_name text, primary_key jsonb, operation text, before jsonb, after jsonb, context jsonb, changed_at timestamp with time zone, tenant text, tenant_key text, guarded boolean',
  );
  expect(await columnsOf('scopekit_audit')).toBe(
    'table_name text, since timestamp with time zone, until timestamp with time zone, tenant_key text, tenant_since timestamp with time zone, guarded boolean',
  );

  // A row as this format stores it must keep its meaning.
  await sql(`
    UPDATE scopekit_audit SET since = '2020-01-01', tenant_since = '2020-01-01';
    INSERT INTO scopekit_change VALUES (DEFAULT, 'account', '{"id": 9}', 'DELETE', '{"id": 9, "org_id": 4, "name": "kept"}', NULL, '{"userId": 1}', '2021-01-01', '4', 'orgId', false)`);
  await asTenant(4, async () => {
    expect((await historyOf(db.source.manager, Account, 9)).items).toMatchObject([
      { context: { userId: 1 } },
    ]);
    expect({ ...(await stateAt(db.source.manager, Account, 9, '2020-06-01')) }).toEqual({
      id: 9,
      orgId: 4,
      name: 'kept',
    });
  });

  await sql(`COMMENT ON TABLE scopekit_change IS 'typeorm-scopekit audit format 2'`);
  await refused(() => withRunner(db.source, installAudit), 'MISSING_SETUP', 'format 2');
});

test('installing again, also at once, is harmless, and uninstalling keeps the history', async () => {
  const installed = await Promise.all([1, 2].map(() => withRunner(db.source, installAudit)));
  expect(installed[1].sort()).toEqual(['account', 'entry', 'rate']);
  await sql('INSERT INTO account (id, org_id) VALUES (1, 1)');
  for (let round = 0; round < 2; round++) await withRunner(db.source, uninstallAudit);
  await sql('DELETE FROM account');
  expect(await db.recorded()).toEqual([['account', 1, 'CREATE']]);
  expect(await sql('SELECT tgname FROM pg_trigger WHERE NOT tgisinternal')).toEqual([]);
  expect((await db.source.driver.createSchemaBuilder().log()).upQueries).toEqual([]);
});

test('it follows the entities: not a table that is missing, nor one that lost its mark, and no other app is touched', async () => {
  const Later = audited('later', { id });
  const source = await sourceWith([Later, new EntitySchema({ name: 'entry', columns: { id } })]);
  expect(await withRunner(source, installAudit)).toEqual([]);
  await sql(
    'CREATE TABLE later (id int PRIMARY KEY); INSERT INTO account (id, org_id) VALUES (1, 1); INSERT INTO entry (id) VALUES (1)',
  );
  expect(await db.recorded()).toEqual([['account', 1, 'CREATE']]);
  await refused(() => historyOf(source.manager, Later, 1), 'MISSING_SETUP', 'installAudit');
  await refused(
    () => stateAt(source.manager, Later, 1, new Date()),
    'MISSING_SETUP',
    'installAudit',
  );
  await refused(() => historyOf(source.manager, 'entry', 1), 'MISSING_SETUP', '@Audited');
});

describe('a boundary that comes after the first changes', () => {
  const columns = { id, orgId: { type: 'int' }, teamId: { type: 'int' }, text: { type: 'text' } };
  const noteWith = async (boundary) => {
    const Note = audited('note', columns);
    boundary?.(Note);
    return sourceWith([Note], { synchronize: true });
  };
  const textsIn = async ({ manager }) =>
    (await manager.find(Change, { order: { id: 'ASC' } })).map(({ after }) => after.text);
  const asSeven = (body) => runWithContext({ orgId: 7, teamId: 7 }, body);

  test.each([
    ['no tenant', undefined],
    ['another tenant', TenantScope('teamId')],
  ])('a tenant sees nothing from the time with %s, and admin code sees all', async (_, earlier) => {
    await withRunner(await noteWith(earlier), installAudit);
    await sql(`INSERT INTO note VALUES (1, 7, 7, 'old'), (2, 8, 7, 'foreign')`);
    const before = await momentBetween();
    await sql(`UPDATE note SET text = 'later' WHERE id = 1`);

    const source = await noteWith(TenantScope('orgId'));
    const { manager } = source;
    await asSeven(async () => {
      expect(await textsIn(source)).toEqual([]);
      await refused(() => historyOf(manager, 'note', 1), 'MISSING_SETUP', 'with its tenant');
      await refused(() => stateAt(manager, 'note', 1, before), 'MISSING_SETUP', 'with its tenant');
    });

    await withRunner(source, installAudit);
    const after = await momentBetween();
    await withRunner(source, installAudit);
    await sql(`UPDATE note SET text = 'new ' || id`);
    await asSeven(async () => {
      expect(await textsIn(source)).toEqual(['new 1']);
      expect(await textsIn(await sourceWith([]))).toEqual(['new 1']);
      expect((await historyOf(manager, 'note', 1)).items).toHaveLength(1);
      expect((await historyOf(manager, 'note', 2)).items).toEqual([]);
      expect(await stateAt(manager, 'note', 1, after)).toMatchObject({ text: 'later' });
      await refused(() => stateAt(manager, 'note', 1, before), 'HISTORY_UNAVAILABLE');
    });
    await withoutScopes(['tenant'], async () => {
      expect(await textsIn(source)).toHaveLength(5);
      expect(await stateAt(manager, 'note', 1, before)).toMatchObject({ text: 'old' });
    });
  });

  test('another required scope takes the earlier changes out of queries on Change', async () => {
    await withRunner(await noteWith(), installAudit);
    await sql(`INSERT INTO note VALUES (1, 7, 7, 'old')`);
    const reader = await sourceWith([]);
    expect(await textsIn(reader)).toEqual(['old']);

    const source = await noteWith(DefaultScopes({ ours: { teamId: 7 } }, { required: true }));
    expect(await textsIn(source)).toEqual([]);
    await withRunner(source, installAudit);
    expect(await textsIn(reader)).toEqual([]);
    expect((await historyOf(source.manager, 'note', 1)).items).toHaveLength(1);
  });
});

test('a change of the table never makes a write fail', async () => {
  await sql(
    `ALTER TABLE rate DROP big, ADD added int; ALTER TABLE rate RENAME exact TO renamed; INSERT INTO rate (source, at, added) VALUES (gen_random_uuid(), now(), 1)`,
  );
  expect(await db.recorded(`after -> 'added'`)).toEqual([[1]]);
});

test('partitions are recorded under their table, once', async () => {
  await sql(
    `CREATE TABLE part (id int PRIMARY KEY) PARTITION BY RANGE (id); CREATE TABLE part_low PARTITION OF part FOR VALUES FROM (0) TO (10)`,
  );
  await withRunner(await sourceWith([audited('part', { id })]), installAudit);
  await sql(
    'INSERT INTO part_low VALUES (1); TRUNCATE part; INSERT INTO part VALUES (2); TRUNCATE part_low',
  );
  expect((await db.recorded()).join(' ')).toBe(
    'part,1,CREATE part,1,DELETE part,2,CREATE part,2,DELETE',
  );
});

test('it works with a schema, a prefix, a naming strategy, odd names, subclasses, and a tenant in the key', async () => {
  @TenantScope('shopId')
  @TableInheritance({ column: { type: 'text', name: 'kind' } })
  @Entity("it's")
  class Item {
    @PrimaryColumn('bigint') shopId;
    @PrimaryColumn('char', { length: 8 }) code;
  }
  @Audited({ exclude: ['pageCount'] })
  @ChildEntity()
  class Book extends Item {
    @Column('int') pageCount;
    @Column('numeric', { name: 'a\\b $1' }) price;
  }
  @ChildEntity()
  class Pen extends Item {}

  await sql('DROP SCHEMA IF EXISTS app CASCADE; CREATE SCHEMA app');
  const source = await sourceWith([Item, Book, Pen], {
    schema: 'app',
    entityPrefix: 'x_',
    namingStrategy: new SnakeNamingStrategy(),
  });
  await sql(
    `CREATE TABLE app."x_it's" (shop_id bigint, code char(8), kind text, page_count int, "a\\b $1" numeric, PRIMARY KEY (shop_id, code))`,
  );
  await withRunner(source, installAudit);
  const { manager } = source;
  await runWithContext({ shopId: 5 }, async () => {
    await manager.insert(Book, { code: 'b', pageCount: 3, price: '1.10' });
    const then = await momentBetween();
    await manager.delete(Book, { code: 'b' });
    const book = await stateAt(manager, Item, 'b', then);
    expect([book.constructor, { ...book }]).toEqual([
      Book,
      { shopId: '5', code: 'b       ', price: '1.10' },
    ]);
    expect(await stateAt(manager, Pen, 'b', then)).toBeNull();
    expect((await historyOf(manager, Book, { code: 'b' })).items.map(({ table }) => table)).toEqual(
      ["app.x_it's", "app.x_it's"],
    );
    expect(await manager.count(Change)).toBe(2);
  });
});

test('stateAt reads a table that is named as a type, with a binary key, hstore and a list of JSON', async () => {
  const columns = {
    key: { type: 'bytea', primary: true },
    pairs: { type: 'hstore', hstoreType: 'object' },
    items: { type: 'jsonb', array: true },
  };
  const Line = audited('line', columns);
  const source = await sourceWith([Line], { synchronize: true });
  await withRunner(source, installAudit);
  await sql(
    `BEGIN; SET LOCAL bytea_output = escape; INSERT INTO line VALUES ('x', hstore(ARRAY['a"\\', 'n'], ARRAY['b', NULL]), ARRAY['[1,2]', '{"a": "\\""}']::jsonb[]); COMMIT`,
  );
  const [[loaded], then] = [await source.manager.find(Line), await momentBetween()];
  await sql('DELETE FROM line');
  expect(await stateAt(source.manager, Line, loaded.key, then)).toEqual(loaded);
  expect((await historyOf(source.manager, Line, loaded.key)).items).toHaveLength(2);
});

test('wrong declarations and other databases are refused by name', async () => {
  for (const [exclude, message] of [
    [['nope'], '"nope"'],
    [['id'], 'cannot exclude "id"'],
  ]) {
    const source = await sourceWith([audited('wrong', { id }, { exclude })]);
    await refused(() => withRunner(source, installAudit), 'INVALID_DECLARATION', message);
  }
  const Note = audited('note', { id });
  const sqlite = await new DataSource({ type: 'sqljs', entities: [Note] }).initialize();
  const { manager } = sqlite;
  for (const call of [
    () => withRunner(sqlite, installAudit),
    () => historyOf(manager, Note, 1),
    () => stateAt(manager, Note, 1, new Date()),
    () => pruneChanges(manager, {}),
  ]) {
    await refused(call, 'UNSUPPORTED_DATABASE', 'not on sqljs');
  }
});

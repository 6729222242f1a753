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
import { runWithContext, TenantScope } from 'typeorm-scopekit';
import {
  Audited,
  Change,
  historyOf,
  installAudit,
  pruneChanges,
  stateAt,
  uninstallAudit,
} from 'typeorm-scopekit/audit';
import { expect, test } from 'vitest';
import { refused } from '../../support/database.js';
import {
  Account,
  asTenant,
  audited,
  momentBetween,
  useLedger,
  withRunner,
} from '../../support/schemas/ledger.js';

const db = useLedger();
const { sourceWith } = db;
const sql = (text) => db.source.query(text);
const id = { type: 'int', primary: true };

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
    'table_name text, since timestamp with time zone, until timestamp with time zone, key_columns text[], key_types text[], key_position smallint, tenant_column text, tenant_type text, tenant_position smallint, tenant_key text, guarded boolean',
  );

  // A row as this format stores it must keep its meaning.
  await sql(`
    UPDATE scopekit_audit SET since = '2020-01-01';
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
  await refused(() => withRunner(db.owner, installAudit), 'MISSING_SETUP', 'format 2');
});

test('installing again, also at once, is harmless, and uninstalling keeps the history', async () => {
  const installed = await Promise.all([1, 2].map(() => withRunner(db.owner, installAudit)));
  expect(installed[1].sort()).toEqual(['account', 'entry', 'rate']);
  await sql('INSERT INTO account (id, org_id) VALUES (1, 1)');
  for (let round = 0; round < 2; round++) await withRunner(db.owner, uninstallAudit);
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

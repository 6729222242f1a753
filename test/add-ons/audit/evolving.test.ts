import { DefaultNamingStrategy, EntitySchema } from 'typeorm';
import { DefaultScopes, runWithContext, TenantScope, withoutScopes } from 'typeorm-scopekit';
import { Change, historyOf, installAudit, stateAt, uninstallAudit } from 'typeorm-scopekit/audit';
import { describe, expect, test } from 'vitest';
import { refused } from '../../support/database.js';
import { audited, momentBetween, useLedger, withRunner } from '../../support/schemas/ledger.js';

const db = useLedger();
const { installed, sourceWith } = db;
const sql = (text) => db.source.query(text);
const id = { type: 'int', primary: true };
const text = { type: 'text' };

async function assertRefusedUntilInstalled(manager, name) {
  await refused(() => historyOf(manager, name, 1), 'MISSING_SETUP', 'installAudit');
  await refused(() => stateAt(manager, name, 1, new Date()), 'MISSING_SETUP', 'installAudit');
  await withRunner(manager.connection, installAudit);
}

const textAt = async (manager, name, moment) => (await stateAt(manager, name, 1, moment)).text;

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
      await refused(() => historyOf(manager, 'note', 1), 'MISSING_SETUP', 'installAudit');
      await refused(() => stateAt(manager, 'note', 1, before), 'MISSING_SETUP', 'installAudit');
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

  test.each([
    ['is renamed', 'memo', audited, false],
    ['is renamed without its triggers', 'memo', audited, true],
    ['is no longer audited', 'note', (name) => new EntitySchema({ name, columns }), false],
  ])(
    'a tenant sees no earlier change if the table %s as it gets its tenant',
    async (_, name, declare, uninstalls) => {
      const earlier = await noteWith();
      await withRunner(earlier, installAudit);
      await sql(`INSERT INTO note VALUES (1, 8, 8, 'foreign')`);
      if (uninstalls) await withRunner(earlier, uninstallAudit);
      if (name !== 'note') await sql(`ALTER TABLE note RENAME TO ${name}`);

      const entity = declare(name, columns);
      TenantScope('orgId')(entity);
      const source = await sourceWith([entity]);
      expect(await asSeven(() => textsIn(source))).toEqual([]);
      await withRunner(source, installAudit);
      expect(await asSeven(() => textsIn(source))).toEqual([]);
      if (!uninstalls) expect(await asSeven(async () => textsIn(await sourceWith([])))).toEqual([]);
      expect(await withoutScopes(['tenant'], () => textsIn(source))).toEqual(['foreign']);
    },
  );

  test.each([
    ['is copied, and the old one stays', { name: 'memo' }, 'CREATE TABLE memo AS TABLE note'],
    ['has its schema spelled out', { name: 'note', schema: 'public' }, 'SELECT 1'],
  ])('nor if it %s', async (_, options, migration) => {
    await withRunner(await noteWith(), installAudit);
    await sql(`INSERT INTO note VALUES (1, 8, 8, 'foreign')`);
    await sql(migration);

    const entity = new EntitySchema({ ...options, columns });
    TenantScope('orgId')(entity);
    const source = await sourceWith([entity]);
    expect(await asSeven(() => textsIn(source))).toEqual([]);
    expect(await withoutScopes(['tenant'], () => textsIn(source))).toEqual(['foreign']);
  });

  test("a tenant sees its changes of another data source's table, and of one with a long name", async () => {
    await withRunner(await noteWith(TenantScope('orgId')), installAudit);
    await sql(`INSERT INTO note VALUES (1, 7, 7, 'own'), (2, 8, 7, 'foreign')`);
    const name = 'n'.repeat(70);
    const entity = audited(name, columns);
    TenantScope('orgId')(entity);
    const source = await sourceWith([entity], { synchronize: true });
    await withRunner(source, installAudit);
    await sql(`INSERT INTO ${name} VALUES (1, 7, 7, 'long'), (2, 8, 7, 'foreign')`);
    expect(await asSeven(() => textsIn(source))).toEqual(['own', 'long']);
  });

  test('a tenant keeps its changes of a table that is no longer audited', async () => {
    await withRunner(await noteWith(TenantScope('orgId')), installAudit);
    await sql(`INSERT INTO note VALUES (1, 7, 7, 'own'), (2, 8, 7, 'foreign')`);
    const Note = new EntitySchema({ name: 'note', columns });
    TenantScope('orgId')(Note);
    const source = await sourceWith([Note]);
    await withRunner(source, installAudit);
    expect(await asSeven(() => textsIn(source))).toEqual(['own']);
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
  expect(await db.recorded('table_name, operation')).toEqual([['rate', 'CREATE']]);
});

describe('a table that changes under the trail', () => {
  /** Returns a moment at which the row's text was "first". */
  async function started(Note) {
    await sql(`CREATE TABLE note (id int PRIMARY KEY, org int, text text)`);
    await installed([Note]);
    await sql(`INSERT INTO note VALUES (1, 7, 'first')`);
    return momentBetween();
  }
  const ofOrg = (name, from) => {
    const Note = audited('note', { id, text, org: { type: 'int', name } });
    TenantScope('org', { from })(Note);
    return Note;
  };

  test('a renamed table takes its history along, also if a new one gets its name', async () => {
    const then = await started(audited('note', { id, text }));
    await sql(
      `ALTER TABLE note RENAME TO memo; UPDATE memo SET text = 'second'; CREATE TABLE note (id int, text text)`,
    );
    const { manager } = await sourceWith([
      audited('note', { id, text }),
      audited('memo', { id, text }),
    ]);
    await assertRefusedUntilInstalled(manager, 'memo');
    await sql(`UPDATE memo SET text = 'third'; INSERT INTO note VALUES (1, 'other')`);

    expect((await db.recorded(`table_name, after -> 'text'`)).join(' ')).toBe(
      'memo,first memo,second memo,third note,other',
    );
    expect(await textAt(manager, 'memo', then)).toBe('first');
    expect(await stateAt(manager, 'note', 1, then)).toBeNull();
  });

  test('a table that was made anew is not answered from the old one', async () => {
    const Note = audited('note', { id, text });
    const then = await started(Note);
    await sql(
      `ALTER TABLE note RENAME TO old_note; CREATE TABLE note AS SELECT 1 AS id, 'anew' AS text`,
    );
    const { manager } = await sourceWith([Note]);
    await assertRefusedUntilInstalled(manager, 'note');
    await sql(`UPDATE old_note SET text = 'not ours'`);

    await refused(() => stateAt(manager, 'note', 1, then), 'HISTORY_UNAVAILABLE');
    expect(await textAt(manager, 'note', await momentBetween())).toBe('anew');
  });

  test.each([
    ['key', 'id', () => audited('note', { id: { ...id, name: 'renamed' }, text })],
    ['tenant', 'org', () => ofOrg('renamed')],
  ])('after the column of the %s is renamed, no earlier state is guessed', (_, column, declare) =>
    runWithContext({ org: 7 }, async () => {
      const then = await started(ofOrg('org'));
      await sql(`ALTER TABLE note RENAME ${column} TO renamed; UPDATE note SET text = 'second'`);
      const { manager } = await sourceWith([declare()]);
      await assertRefusedUntilInstalled(manager, 'note');
      const later = await momentBetween();
      await sql(`UPDATE note SET text = 'third'`);

      await refused(() => stateAt(manager, 'note', 1, then), 'HISTORY_UNAVAILABLE');
      expect(await textAt(manager, 'note', later)).toBe('second');
    }),
  );

  const replace = (column, value) =>
    `ALTER TABLE note ADD fresh int; UPDATE note SET fresh = ${value}; ALTER TABLE note DROP ${column}; ALTER TABLE note RENAME fresh TO ${column}`;

  test('a key that grows to a bigint keeps its history', async () => {
    const then = await started(audited('note', { id, text }));
    await sql(`ALTER TABLE note ALTER id TYPE bigint; UPDATE note SET text = 'second'`);
    const { manager } = await sourceWith([
      audited('note', { id: { ...id, type: 'bigint' }, text }),
    ]);
    await assertRefusedUntilInstalled(manager, 'note');
    await sql(`UPDATE note SET text = 'third'`);

    expect(await stateAt(manager, 'note', 1, then)).toEqual({ id: '1', text: 'first' });
    expect((await historyOf(manager, 'note', 1)).items).toHaveLength(3);
  });

  test.each([
    ['another type', 'ALTER TABLE note ALTER id TYPE text', 'text', 'second'],
    ['another column of the same name', replace('id', '3 - id'), 'int', 'other'],
  ])('after the key gets %s, no earlier state is guessed', async (_, change, type, present) => {
    const then = await started(audited('note', { id, text }));
    await sql(
      `UPDATE note SET text = 'second'; INSERT INTO note VALUES (2, 7, 'other'); ${change}`,
    );
    const { manager } = await sourceWith([audited('note', { id: { ...id, type }, text })]);
    await momentBetween();
    await assertRefusedUntilInstalled(manager, 'note');

    await refused(() => stateAt(manager, 'note', 1, then), 'HISTORY_UNAVAILABLE');
    expect(await textAt(manager, 'note', await momentBetween())).toBe(present);
  });

  test("under another required scope, a replaced key does not inherit another row's history", async () => {
    const Note = audited('note', { id, text, org: { type: 'int' } });
    DefaultScopes({ ours: { org: 8 } }, { required: true })(Note);
    await started(Note);
    await sql(`INSERT INTO note VALUES (2, 8, 'ours'); ${replace('id', '3 - id')}`);
    await momentBetween();
    const manager = await installed([Note]);
    await sql(`UPDATE note SET text = 'still ours' WHERE id = 1`);
    const { items } = await historyOf(manager, 'note', 1);
    expect(items.map(({ after }) => after.text)).toEqual(['still ours']);
  });

  test.each([
    ['the same name', replace('org', 8), 'org'],
    ['another name', 'ALTER TABLE note ADD team int DEFAULT 8', 'team'],
  ])(
    'a new tenant column of %s shows nobody the changes under the old one',
    async (_, change, name) => {
      const then = await started(ofOrg('org'));
      await sql(change);
      await momentBetween();
      const { manager } = await sourceWith([ofOrg(name)]);
      expect(await runWithContext({ org: 7 }, () => manager.find(Change))).toEqual([]);
      await runWithContext({ org: 8 }, () => assertRefusedUntilInstalled(manager, 'note'));
      const now = await momentBetween();

      await runWithContext({ org: 7 }, async () => {
        expect(await stateAt(manager, 'note', 1, now)).toBeNull();
        expect((await historyOf(manager, 'note', 1)).items).toEqual([]);
        expect(await manager.count(Change)).toBe(0);
      });
      await runWithContext({ org: 8 }, async () => {
        await refused(() => stateAt(manager, 'note', 1, then), 'HISTORY_UNAVAILABLE');
        expect(await textAt(manager, 'note', now)).toBe('first');
      });
      expect(await withoutScopes(['tenant'], () => textAt(manager, 'note', then))).toBe('first');
    },
  );

  test('a tenant keeps its history when its column grows, or a restored dump numbers the columns anew', async () => {
    const then = await started(ofOrg('org'));
    await sql(`ALTER TABLE note ALTER org TYPE bigint;
      UPDATE scopekit_audit SET key_position = key_position + 3, tenant_position = tenant_position + 3`);
    const Note = audited('note', { id, text, org: { type: 'bigint' } });
    TenantScope('org')(Note);
    const { manager } = await sourceWith([Note]);
    await runWithContext({ org: 7 }, async () => {
      expect(await textAt(manager, 'note', then)).toBe('first');
      expect(await manager.count(Change)).toBe(1);
      await withRunner(manager.connection, installAudit);
      expect(await textAt(manager, 'note', then)).toBe('first');
      await sql(replace('org', 7));
      await assertRefusedUntilInstalled(manager, 'note');
    });
  });

  test('a tenant that moves to another key of the context keeps its history', async () => {
    const then = await started(ofOrg('org'));
    const manager = await installed([ofOrg('org', 'customer')]);
    const reader = await sourceWith([]);
    await runWithContext({ customer: 7 }, async () => {
      expect(await textAt(manager, 'note', then)).toBe('first');
      expect([await manager.count(Change), await reader.manager.count(Change)]).toEqual([1, 1]);
    });
    expect(await runWithContext({ org: 7, customer: 8 }, () => reader.manager.count(Change))).toBe(
      0,
    );
  });
});

describe('a secret', () => {
  const withSecret = (name) => audited('login', { id, text, [name]: { ...text, select: false } });
  const images = async () => (await db.recorded('after')).flat();
  const create = () => sql('CREATE TABLE login (id int PRIMARY KEY, text text, hash text)');

  test('stays out when its column is renamed', async () => {
    await create();
    await installed([withSecret('hash')]);
    await sql(`INSERT INTO login VALUES (1, 'a', 'secret')`);
    await sql(`ALTER TABLE login RENAME hash TO digest; UPDATE login SET digest = 'new secret'`);
    expect(await images()).toEqual([
      { id: 1, text: 'a' },
      { id: 1, text: 'a' },
    ]);
  });

  test('stays out when its column is added, as any new column does until installAudit', async () => {
    await sql('CREATE TABLE login (id int PRIMARY KEY)');
    await installed([audited('login', { id })]);
    await sql(`ALTER TABLE login ADD text text, ADD hash text`);
    await sql(`INSERT INTO login VALUES (1, 'a', 'secret'); UPDATE login SET text = 'b'`);
    await installed([withSecret('hash')]);
    await sql(`UPDATE login SET text = 'c'`);
    expect(await images()).toEqual([{ id: 1 }, { id: 1 }, { id: 1, text: 'c' }]);
  });

  test.each([
    ['the entity has dropped it and the table has not', () => audited('login', { id, text })],
    ['an early migration runs with its later name', () => withSecret('digest')],
  ])('stays out when %s', async (_, declare) => {
    await create();
    await installed([declare()]);
    await sql(`INSERT INTO login VALUES (1, 'a', 'secret')`);
    expect(await images()).toEqual([{ id: 1, text: 'a' }]);
  });
});

test('a naming strategy that changes even given names leaves the history alone', async () => {
  class Shouting extends DefaultNamingStrategy {
    tableName = (target, given) => `${given ?? target}s`.toUpperCase();
    columnName = (property, given) => (given || property).toUpperCase();
  }
  const options = { namingStrategy: new Shouting(), synchronize: true };
  const manager = await installed([audited('note', { id, text })], options);
  await manager.insert('note', { id: 1, text: 'a' });
  const change = { table: 'NOTES', after: { ID: 1, TEXT: 'a' } };
  expect(await manager.find(Change, { where: { operation: 'CREATE' } })).toMatchObject([change]);
  expect((await historyOf(manager, 'note', 1)).items).toMatchObject([change]);
});

test('a state has no initializer in the place of a column that was not recorded', async () => {
  class Note {
    views = 0;
  }
  const schema = audited(
    'Note',
    { id, text, views: { type: 'int' } },
    { exclude: ['views'] },
    { target: Note },
  );
  const manager = await installed([schema], { synchronize: true });
  await sql(`INSERT INTO note (id, text, views) VALUES (1, 'a', 5)`);
  expect({ ...(await stateAt(manager, Note, 1, await momentBetween())) }).toEqual({
    id: 1,
    text: 'a',
  });
});

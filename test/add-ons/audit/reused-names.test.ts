import { DefaultScopes, runWithContext, TenantScope, withoutScopes } from 'typeorm-scopekit';
import { Change, historyOf, stateAt, uninstallAudit } from 'typeorm-scopekit/audit';
import { expect, test } from 'vitest';
import { refused } from '../../support/database.js';
import { audited, momentBetween, useLedger, withRunner } from '../../support/schemas/ledger.js';

const db = useLedger();
const sql = (text) => db.source.query(text);
const columns = {
  id: { type: 'int', primary: true },
  org: { type: 'int' },
  text: { type: 'text' },
};
const create = (name) => sql(`CREATE TABLE ${name} (id int PRIMARY KEY, org int, text text)`);

const tenant = TenantScope('org');
const guard = (org) => DefaultScopes({ ours: { org } }, { required: true });
const asOrg = (org, body) => runWithContext({ org }, body);
const asAdmin = (body) => withoutScopes(['tenant'], body);

function table(name, ...boundaries) {
  const entity = audited(name, columns);
  for (const boundary of boundaries) boundary(entity);
  return entity;
}

async function installed(...entities) {
  await momentBetween();
  return db.installed(entities);
}

const textsOf = async (manager, id) =>
  (await historyOf(manager, 'note', id)).items.map(({ after }) => after.text);

/** Returns a moment at which row 1 of "note" was a secret of organisation 8. */
async function withSecret(...boundaries) {
  await create('note');
  await installed(table('note', ...boundaries));
  await sql(`INSERT INTO note VALUES (1, 8, 'secret')`);
  return momentBetween();
}

test.each([
  ['no boundary', 'a tenant', [], [tenant]],
  ['no boundary', 'another required scope', [], [guard(8)]],
  ['another required scope', 'a tenant', [guard(7)], [tenant]],
  ['another required scope', 'one too', [guard(7)], [guard(8)]],
])(
  'a table with %s shows nothing of an earlier one of its name that had %s',
  async (_, __, now, earlier) => {
    const then = await withSecret(...earlier);
    await withRunner(db.owner, uninstallAudit);
    await sql('ALTER TABLE note RENAME TO memo');
    await create('note');
    await sql(`INSERT INTO note VALUES (1, 7, 'new')`);
    const manager = await installed(table('note', ...now));
    const later = await momentBetween();
    await sql(`UPDATE note SET text = 'newer'`);

    await asOrg(7, async () => {
      expect(await textsOf(manager, 1)).toEqual(['newer']);
      await refused(() => stateAt(manager, 'note', 1, then), 'HISTORY_UNAVAILABLE');
      expect(await stateAt(manager, 'note', 1, later)).toMatchObject({ text: 'new' });
    });
  },
);

test.each([
  ['is uninstalled', () => withRunner(db.owner, uninstallAudit)],
  ['has its row trigger disabled', () => sql('ALTER TABLE note DISABLE TRIGGER "!scopekit_audit"')],
  ['runs only on replicas', () => sql('ALTER TABLE note ENABLE REPLICA TRIGGER "!scopekit_audit"')],
  [
    'loses its trigger after a pause',
    async () => {
      await withRunner(db.owner, uninstallAudit);
      await installed(table('note', guard(8)));
      await sql('DROP TRIGGER "!scopekit_audit" ON note');
    },
  ],
])('a key that passes on while the trail %s shows nothing of the earlier row', async (_, stop) => {
  const then = await withSecret(guard(8));
  await stop();
  await sql(`DELETE FROM note; INSERT INTO note VALUES (1, 7, 'new')`);
  const { manager } = await db.sourceWith([table('note', guard(7))]);
  for (const id of [1, 2]) {
    await refused(() => textsOf(manager, id), 'MISSING_SETUP', /note.*installAudit/);
    await refused(() => stateAt(manager, 'note', id, then), 'MISSING_SETUP', 'installAudit');
  }

  await installed(table('note', guard(7)));
  await sql(`UPDATE note SET text = 'newer'`);
  expect(await textsOf(manager, 1)).toEqual(['newer']);
  await refused(() => stateAt(manager, 'note', 1, then), 'HISTORY_UNAVAILABLE');
});

test('a trail that is off is still read by admin code, and by the tenant that its changes name', async () => {
  await withSecret(tenant);
  await withRunner(db.owner, uninstallAudit);
  await sql(`DELETE FROM note; INSERT INTO note VALUES (1, 7, 'new')`);
  const { manager } = await db.sourceWith([table('note', tenant)]);
  expect(await asOrg(8, () => textsOf(manager, 1))).toEqual(['secret']);
  expect(await asOrg(7, () => textsOf(manager, 1))).toEqual([]);

  const guarded = await db.sourceWith([table('note', guard(7))]);
  expect(await withoutScopes(['tenant', 'ours'], () => textsOf(guarded.manager, 1))).toEqual([
    'secret',
  ]);
});

test("a table that is made anew without its tenant keeps each earlier change its tenant's", async () => {
  await withSecret(tenant);
  await sql('DROP TABLE note');
  await create('note');
  const manager = await installed(table('note'));

  expect(await textsOf(manager, 1)).toEqual([]);
  expect(await asOrg(7, () => textsOf(manager, 1))).toEqual([]);
  expect(await asOrg(8, () => textsOf(manager, 1))).toEqual(['secret']);
  expect(await asAdmin(() => textsOf(manager, 1))).toEqual(['secret']);
});

test('what was recorded under a required scope stays with admin code when that is dropped', async () => {
  const then = await withSecret(tenant, guard(8));
  const manager = await installed(table('note', tenant));
  const now = await momentBetween();

  await asOrg(8, async () => {
    expect(await textsOf(manager, 1)).toEqual([]);
    await refused(() => stateAt(manager, 'note', 1, then), 'HISTORY_UNAVAILABLE');
    expect(await stateAt(manager, 'note', 1, now)).toMatchObject({ text: 'secret' });
  });
  expect(await asAdmin(() => stateAt(manager, 'note', 1, then))).toMatchObject({ text: 'secret' });
});

test('a table that is renamed to the name of a dropped one keeps its own history alone', async () => {
  await Promise.all(['note', 'draft'].map(create));
  await installed(table('note', tenant), table('draft', tenant));
  await sql(`INSERT INTO draft VALUES (1, 7, 'kept');
    INSERT INTO note VALUES (1, 7, 'dropped'), (2, 7, 'only dropped')`);
  const then = await momentBetween();
  await sql('DROP TABLE note; ALTER TABLE draft RENAME TO note');
  const early = await db.sourceWith([table('note', tenant)]);
  await refused(() => asOrg(7, () => textsOf(early.manager, 1)), 'MISSING_SETUP');
  const manager = await installed(table('note', tenant));

  await asOrg(7, async () => {
    expect(await textsOf(manager, 1)).toEqual(['kept']);
    expect(await manager.count(Change)).toBe(1);
    for (const moment of [then, await momentBetween()]) {
      expect(await stateAt(manager, 'note', 1, moment)).toMatchObject({ text: 'kept' });
      expect(await stateAt(manager, 'note', 2, moment)).toBeNull();
    }
  });
  expect(await db.recorded(`table_name, after -> 'text'`)).toEqual([
    ['note', 'kept'],
    ['note (replaced)', 'dropped'],
    ['note (replaced)', 'only dropped'],
  ]);
});

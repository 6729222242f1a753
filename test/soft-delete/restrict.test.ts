import { DataSource, EntitySchema, In } from 'typeorm';
import {
  CascadeSoftDelete,
  DefaultScopes,
  DeleteMarker,
  RestrictSoftDelete,
  runWithContext,
  scopeRepository,
  TenantScope,
  withoutScopes,
} from 'typeorm-scopekit';
import { checkScopes } from 'typeorm-scopekit/check';
import { describe, expect, test, vi } from 'vitest';
import { database, insertRows, refused, tableRows, useDatabase } from '../support/database.js';
import { deletedIds, KINDS, markedEntity } from '../support/schemas/markers.js';

const id = { type: 'int', primary: true };
const key = { type: 'int', nullable: true };
const toOne = (target, more) => ({ type: 'many-to-one', target, ...more });
const toMany = (target, inverseSide, more) => ({
  type: 'one-to-many',
  target,
  inverseSide,
  ...more,
});

// A club cascades to its members. Their invoices, and their fines, which have no marker and no foreign key, restrict.
const Club = markedEntity('club', 'date', { relations: { members: toMany('member', 'club') } });
const Member = markedEntity('member', 'seconds', {
  columns: { clubId: key, total: { type: 'int', default: 0 } },
  relations: {
    club: toOne('club'),
    invoices: toMany('invoice', 'member', { cascade: true }),
    fines: toMany('fine', 'member'),
  },
});
const Invoice = markedEntity('invoice', 'flag', {
  columns: { memberId: key, size: { type: 'int', default: 0 } },
  relations: { member: toOne('member', { inverseSide: 'invoices' }) },
});
const Fine = new EntitySchema({
  name: 'fine',
  columns: { id, memberId: key },
  relations: { member: toOne('member', { createForeignKeyConstraints: false }) },
  indices: [{ columns: ['memberId'] }],
});
CascadeSoftDelete()(Club, 'members');
RestrictSoftDelete()(Member, 'invoices');
RestrictSoftDelete()(Member, 'fines');
DefaultScopes({ small: { size: 0 } })(Invoice);

// A flag alone, on a shared table that tenants' rows point to.
const Plan = new EntitySchema({
  name: 'plan',
  columns: { id, active: { type: Boolean }, parentId: key },
  relations: {
    seats: toMany('seat', 'plan'),
    parent: toOne('plan'),
    plans: toMany('plan', 'parent'),
  },
});
const Seat = markedEntity('seat', 'date', {
  columns: { org: { type: 'int' }, planId: key, bossId: key },
  relations: { plan: toOne('plan'), boss: toOne('seat'), staff: toMany('seat', 'boss') },
});
DeleteMarker({ live: true })(Plan, 'active');
RestrictSoftDelete()(Plan, 'seats');
RestrictSoftDelete()(Plan, 'plans');
RestrictSoftDelete()(Seat, 'staff');
TenantScope('org')(Seat);

const [live, gone] = [KINDS.flag.live, KINDS.flag.old];

/** Member 1 has two live invoices and a deleted one. Member 2 has none. Member 3 is deleted, as is its invoice 4. */
const db = useDatabase([Club, Member, Invoice, Fine, Plan, Seat], {
  reset: true,
  async seed(source) {
    await insertRows(source, 'club', [{ id: 1 }]);
    await insertRows(source, 'member', [
      { id: 1, clubId: 1, mark: 0 },
      { id: 2, clubId: 1, mark: 0 },
      { id: 3, ...KINDS.seconds.old },
    ]);
    await insertRows(source, 'invoice', [
      { id: 1, memberId: 1, ...live },
      { id: 2, memberId: 1, size: 9, ...live },
      { id: 3, memberId: 1, ...gone },
      { id: 4, memberId: 3, ...gone },
    ]);
  },
});

const everything = async () => [
  await tableRows(db.owner, 'club', 'id', 'mark'),
  await tableRows(db.owner, 'member', 'id', 'mark', 'total'),
  await tableRows(db.owner, 'invoice', 'id', 'memberId', 'mark'),
  await tableRows(db.owner, 'fine', 'id', 'memberId'),
];
const deletedMembers = () => deletedIds(db.owner, 'member', 'seconds');
const relation = (manager, ...names) => manager.createQueryBuilder().relation(...names);

/** Alone, and in a transaction that is then committed. */
async function changesNothing(call, code, text) {
  const before = await everything();
  const error = await refused(() => call(db.source.manager), code, text);
  await db.source.transaction((manager) => refused(() => call(manager), code, text));
  expect(await everything()).toEqual(before);
  return error;
}

test.each([
  ['softDelete', (m) => m.softDelete(Member, [1, 2])],
  ['softRemove', (m) => m.softRemove(Member, [{ id: 2 }, { id: 1 }])],
  ['a cascade', (m) => m.softDelete(Club, 1)],
  ['an update of the marker', (m) => m.update(Member, { clubId: 1 }, { mark: 5 })],
  ['an expression', (m) => m.increment(Member, { id: 1 }, 'mark', 5)],
  [
    'a save of the marker',
    (m) =>
      m.save(Member, [
        { id: 2, total: 1 },
        { id: 1, mark: 5 },
      ]),
  ],
])('live children block %s, also one that a scope hides', async (_, call) => {
  const error = await changesNothing(call, 'HAS_LIVE_CHILDREN', 'member.invoices has 2 live rows');
  expect(error.status).toBe(409);
});

test('a child without a marker is always live', async () => {
  await db.source.manager.insert(Fine, { id: 1, memberId: 2 });
  await changesNothing(
    (m) => m.softDelete(Member, 2),
    'HAS_LIVE_CHILDREN',
    'member.fines has 1 live row.',
  );
});

test.each([
  [
    'insert',
    (m) =>
      m.insert(Invoice, [
        { id: 8, memberId: 2 },
        { id: 9, member: { id: 3 } },
      ]),
  ],
  ['insert without a foreign key', (m) => m.insert(Fine, { id: 1, memberId: 3 })],
  [
    'save',
    (m) =>
      m.save(Invoice, [
        { id: 8, memberId: 2 },
        { id: 9, member: { id: 3 } },
      ]),
  ],
  ['save that moves', (m) => m.save(Invoice, { id: 1, member: { id: 3 } })],
  ["save of the parent's list", (m) => m.save(Member, { id: 3, total: 1, invoices: [{ id: 1 }] })],
  ['upsert', (m) => m.upsert(Invoice, { id: 1, memberId: 3 }, ['id'])],
  ['upsert that restores', (m) => m.upsert(Invoice, { id: 4, memberId: 3, mark: false }, ['id'])],
  ['update', (m) => m.update(Invoice, { memberId: 1 }, { member: { id: 3 } })],
  ['update by an expression', (m) => m.increment(Invoice, { memberId: 1 }, 'memberId', 2)],
  ['update of the marker', (m) => m.update(Invoice, { mark: true }, { mark: false })],
  ['save of the marker', (m) => m.save(Invoice, { id: 4, mark: false })],
  ['restore', (m) => m.restore(Invoice, [3, 4])],
  ['recover', (m) => m.recover(Invoice, { id: 4 })],
  ['set', (m) => relation(m, Invoice, 'member').of(1).set(3)],
  ['addAndRemove', (m) => relation(m, Member, 'invoices').of(3).addAndRemove(1, 4)],
])('a deleted parent blocks %s', async (_, call) => {
  const error = await changesNothing(call, 'PARENT_DELETED', /invoice|fine.*deleted member/);
  expect(error.status).toBe(409);
});

test('all that keeps the rule goes through', async () => {
  const { manager } = db.source;
  await manager.insert(Invoice, [{ id: 5, memberId: 3, mark: true }, { id: 6 }]);
  await manager.update(Invoice, 3, { memberId: 3 });
  await manager.softDelete(Member, 2);
  // One call may delete or restore both, in any order of its statements.
  await manager.softRemove(Member, { id: 1, invoices: [{ id: 1 }, { id: 2 }] });
  expect(await deletedMembers()).toEqual([1, 2, 3]);
  await manager.recover(Member, { id: 1, invoices: [{ id: 1 }] });
  await manager.save(Member, { id: 2, mark: 0, invoices: [{ id: 7 }] });
  expect(await deletedMembers()).toEqual([3]);
  expect(await deletedIds(db.owner, 'invoice', 'flag')).toEqual([2, 3, 4, 5]);
});

test('a live child from before the rule can be changed and deleted, and the check finds it', async () => {
  await insertRows(
    db.owner,
    'invoice',
    [5, 6].map((id) => ({ id, memberId: 3, ...live })),
  );
  const { manager } = db.source;
  await manager.save(Invoice, { id: 5, memberId: 3, size: 1 });
  await manager.update(Invoice, 6, { mark: true });
  const { findings } = await checkScopes(db.owner, { data: true });
  expect(findings.find(({ code }) => code === 'LIVE_UNDER_DELETED').message).toMatch(
    /^1 row of invoice .* restricts: id 5/,
  );
});

test('it holds for more rows than fit in memory', async () => {
  const { manager } = db.source;
  const many = Array.from({ length: 1200 }, (_, index) => index + 10);
  await db.owner.query(`INSERT INTO member (id, mark) VALUES ${many.map((id) => `(${id}, 0)`)}`);
  await manager.insert(
    Fine,
    many.map((id) => ({ id, memberId: id })),
  );
  await refused(() => manager.softDelete(Member, many), 'HAS_LIVE_CHILDREN', '1200 live rows');
  await refused(() => manager.update(Member, many, { mark: 1 }), 'HAS_LIVE_CHILDREN', '1200 live');
  await db.owner.query('DELETE FROM fine');
  await manager.softDelete(Member, many.slice(1));
  const fines = many.map((id) => ({ id, memberId: id === 1209 ? id : 10 }));
  await refused(() => manager.insert(Fine, fines), 'PARENT_DELETED');
  expect(await manager.count(Fine)).toBe(0);
});

test("a listener's values count", async () => {
  const subscriber = { beforeInsert: ({ entity }) => void (entity.memberId = 3) };
  db.source.subscribers.push(subscriber);
  await refused(() => db.source.manager.insert(Fine, { id: 1 }), 'PARENT_DELETED').finally(() =>
    db.source.subscribers.pop(),
  );
});

test.each([
  ['an expression', (m) => m.insert(Fine, { id: 1, memberId: () => '3' })],
  ['an upsert that deletes', (m) => m.upsert(Member, { id: 1, mark: 5 }, ['id'])],
  [
    'an upsert that restores without the parent',
    (m) => m.upsert(Invoice, { id: 4, mark: false }, ['id']),
  ],
  [
    'a common table expression',
    (m) =>
      m
        .createQueryBuilder()
        .addCommonTableExpression(
          m.createQueryBuilder().insert().into(Fine).values({ id: 1, memberId: 3 }),
          'w',
        )
        .select('1')
        .from('w', 'w')
        .getRawMany(),
  ],
])('what cannot be checked is refused: %s', (_, call) =>
  changesNothing(call, 'UNSUPPORTED_QUERY', '@RestrictSoftDelete()'),
);

describe('among tenants', () => {
  const asOrg = (org, body) => runWithContext({ org }, body);
  const seed = async () => {
    await insertRows(
      db.owner,
      'plan',
      [1, 2].map((id) => ({ id, active: true })),
    );
    await insertRows(db.owner, 'seat', [
      { id: 1, org: 1, planId: 1 },
      { id: 2, org: 2, planId: 1 },
      { id: 3, org: 2, planId: 1 },
      { id: 4, org: 2, planId: 2 },
      { id: 5, org: 2, ...KINDS.date.old },
    ]);
    return db.source.manager;
  };

  test("another tenant's children block, and are not counted", async () => {
    const manager = await seed();
    const message = async (org, id) =>
      (await refused(() => asOrg(org, () => manager.softDelete(Plan, id)), 'HAS_LIVE_CHILDREN'))
        .message;
    expect(await message(1, 1)).toContain('plan.seats has 1 live row.');
    expect(await message(1, 2)).toBe(
      'Nothing was deleted: plan.seats is in use by a seat outside the current scope.',
    );
    expect(await message(undefined, 2)).toContain('outside the current scope');
    expect(await message(In([1, 2]), 1)).toContain('3 live rows');
    await refused(
      () => withoutScopes(['tenant'], () => manager.softDelete(Plan, 1)),
      'HAS_LIVE_CHILDREN',
      '3 live',
    );
    expect(await manager.count(Plan)).toBe(2);
  });

  test("a link to another tenant's row does not tell that it is deleted", async () => {
    const manager = await seed();
    const link = () => manager.insert(Seat, { id: 9, bossId: 5 });
    await refused(() => asOrg(1, link), 'OUT_OF_SCOPE');
    await refused(() => asOrg(2, link), 'PARENT_DELETED');
  });
});

test('a tree can be deleted and restored as a whole, and not in part', async () => {
  const plans = scopeRepository(db.source, Plan);
  await plans.insert([{ id: 1 }, { id: 2, parentId: 1 }]);
  await refused(() => plans.softDelete(1), 'HAS_LIVE_CHILDREN');
  await plans.softDelete([1, 2]);
  await refused(() => plans.restore(2), 'PARENT_DELETED');
  await plans.restore([1, 2]);
  expect(await plans.count()).toBe(2);
});

test('it needs a marker on the parent, and the key on the child', async () => {
  const start = (relations, columns) => {
    const row = new EntitySchema({ name: 'row', columns: { id, ...columns }, relations });
    RestrictSoftDelete()(row, 'other');
    return new DataSource({ ...db.options, entities: [row] }).initialize();
  };
  const tree = { parent: toOne('row'), other: toMany('row', 'parent') };
  await refused(() => start(tree), 'INVALID_DECLARATION', 'needs a @DeleteDateColumn()');
  const holder = { other: { type: 'one-to-one', target: 'row', joinColumn: true } };
  await refused(() => start(holder, KINDS.date.columns), 'INVALID_DECLARATION', 'other side');
});

test('a second entity for the table, which would write past it, is refused', () => {
  const twin = new EntitySchema({
    name: 'twin',
    tableName: 'fine',
    synchronize: false,
    columns: { id },
  });
  const source = new DataSource({ ...db.options, entities: [...db.options.entities, twin] });
  return refused(() => source.initialize(), 'INVALID_DECLARATION', 'twin maps it too');
});

describe.skipIf(database === 'sqlite')('on two connections', () => {
  const DELETIONS = {
    softDelete: (m) => m.softDelete(Member, 2),
    update: (m) => m.update(Member, 2, { mark: 5 }),
  };
  const ADDITIONS = {
    'an insert': (m) => m.insert(Invoice, { id: 9, memberId: 2 }),
    'an insert without a foreign key': (m) => m.save(Fine, { id: 9, memberId: 2 }),
    'a restore': (m) => m.restore(Invoice, 5),
  };
  const WAITING = {
    postgres: `SELECT 1 FROM pg_stat_activity WHERE wait_event_type = 'Lock' AND datname = current_database()`,
    mysql: `SELECT 1 FROM information_schema.PROCESSLIST WHERE DB = DATABASE() AND ID <> CONNECTION_ID() AND TIME >= 0 AND (INFO LIKE '%member%' OR INFO LIKE 'INSERT%')`,
  }[database];

  /** The second has its snapshot, and is waiting, by the time that the first commits. */
  async function race(level, first, second) {
    await insertRows(db.owner, 'invoice', [{ id: 5, memberId: 2, ...gone }]);
    const runner = db.source.createQueryRunner();
    await runner.startTransaction(level);
    await first(runner.manager);
    const outcome = db.source
      .transaction(level, async (manager) => {
        await manager.count(Member);
        await second(manager);
      })
      .then(
        () => 'won',
        ({ code }) => code,
      );
    await vi.waitFor(async () => expect(await db.owner.query(WAITING)).not.toEqual([]), {
      timeout: 10_000,
      interval: 10,
    });
    await runner.commitTransaction();
    await runner.release();
    return outcome;
  }

  const pairs = ['READ COMMITTED', 'REPEATABLE READ'].flatMap((level) =>
    Object.keys(DELETIONS).flatMap((deletion) =>
      Object.keys(ADDITIONS).map((addition) => [level, deletion, addition]),
    ),
  );
  const orRetry = (level, code) =>
    database === 'postgres' && level === 'REPEATABLE READ' ? '40001' : code;

  test.each(pairs)(
    'under %s, %s wins over %s that comes later',
    async (level, deletion, addition) => {
      expect(await race(level, DELETIONS[deletion], ADDITIONS[addition])).toBe(
        orRetry(level, 'PARENT_DELETED'),
      );
      expect(await deletedMembers()).toEqual([2, 3]);
      for (const child of [Invoice, Fine])
        expect(await db.source.manager.countBy(child, { memberId: 2 })).toBe(0);
    },
  );

  test.each(pairs)(
    'under %s, %s loses to %s that came first',
    async (level, deletion, addition) => {
      expect(await race(level, ADDITIONS[addition], DELETIONS[deletion])).toBe(
        orRetry(level, 'HAS_LIVE_CHILDREN'),
      );
      expect(await deletedMembers()).toEqual([3]);
    },
  );

  test.runIf(database === 'postgres')(
    "a child's insert lets others update the parent, as a foreign key does",
    () =>
      db.source.transaction(async (manager) => {
        await manager.insert(Invoice, { id: 9, memberId: 2 });
        expect((await db.source.manager.increment(Member, { id: 2 }, 'total', 1)).affected).toBe(1);
      }),
  );
});

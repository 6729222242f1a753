import { EntitySchema, In, IsNull } from 'typeorm';
import { DefaultScopes, runWithContext, scopeRepository, withoutScopes } from 'typeorm-scopekit';
import { describe, expect, test } from 'vitest';
import {
  database,
  insertRows,
  isTypeorm1,
  refused,
  tableRows,
  useDatabase,
} from '../../support/database.js';

const checked = { required: true, check: true };
const mine = (qb, alias, { userId }) => qb.where({ ownerId: userId });
const ownerId = { type: 'int', nullable: true, default: 2 };
const text = { type: 'varchar', default: '' };
const id = { type: 'int', primary: true };

const Note = new EntitySchema({
  name: 'note',
  columns: {
    id: { ...id, generated: true },
    ownerId,
    text,
    code: { type: 'varchar', unique: true, nullable: true },
  },
});
const Memo = new EntitySchema({
  name: 'memo',
  columns: { id: { type: 'uuid', primary: true, generated: 'uuid' }, ownerId, text },
});
const Pair = new EntitySchema({
  name: 'pair',
  columns: { id, day: { type: 'varchar', length: 8, primary: true }, ownerId, text },
});
for (const schema of [Note, Memo, Pair]) DefaultScopes({ mine }, checked)(schema);
DefaultScopes(
  { plain: (qb, alias) => qb.where(`${alias}.text <> 'odd'`) },
  { required: true },
)(Pair);
DefaultScopes({ shown: (qb, alias) => qb.where(`${alias}.text <> 'hidden'`) })(Note);

/** A room is its members', and a chair is its room's. */
const Room = new EntitySchema({
  name: 'room',
  columns: { id, text },
  relations: {
    members: { type: 'one-to-many', target: 'member', inverseSide: 'room', cascade: true },
    chairs: { type: 'one-to-many', target: 'chair', inverseSide: 'room' },
  },
});
const toRoom = { room: { type: 'many-to-one', target: 'room' } };
const Member = new EntitySchema({
  name: 'member',
  columns: { id, userId: { type: 'int' } },
  relations: toRoom,
});
const Chair = new EntitySchema({ name: 'chair', columns: { id }, relations: toRoom });
DefaultScopes(
  {
    joined: (qb, alias, { userId }) =>
      qb.innerJoin(`${alias}.members`, 'm', 'm.userId = :userId', { userId }),
  },
  checked,
)(Room);
DefaultScopes({ placed: (qb, alias) => qb.innerJoin(`${alias}.room`, 'r') }, checked)(Chair);

const db = useDatabase([Note, Memo, Pair, Room, Member, Chair], {
  reset: true,
  async seed(source) {
    await insertRows(source, 'note', [
      { id: -1, ownerId: 1, code: 'a' },
      { id: -2, ownerId: 1, code: 'b' },
      { id: -3, ownerId: 2, code: 'theirs' },
    ]);
    await insertRows(source, 'pair', [{ id: 1, day: 'mon', ownerId: 1 }]);
    await insertRows(source, 'room', [{ id: 1 }]);
    await insertRows(source, 'member', [{ id: 1, roomId: 1, userId: 1 }]);
    await insertRows(source, 'chair', [{ id: 1, roomId: 1 }]);
  },
});
const asUser = (body) => runWithContext({ userId: 1 }, () => body(db.source.manager));
const everything = async (manager = db.source) => {
  const tables = [];
  for (const table of ['note', 'memo', 'pair', 'room', 'member', 'chair'])
    tables.push(await manager.query(`SELECT * FROM ${table} ORDER BY 1, 2`));
  return tables;
};
const blocked = async (write, code = 'OUT_OF_SCOPE') => {
  const before = await everything();
  const error = await refused(() => asUser(write), code);
  expect(await everything()).toEqual(before);
  return error;
};
const insertInto = (manager, entity) => manager.createQueryBuilder().insert().into(entity);
const updateOf = (manager, entity) => manager.createQueryBuilder().update(entity);
const own = { ownerId: 1 };

describe.each([
  ['insert', (m, row) => m.insert(Note, row)],
  ['insert of several', (m, row) => m.insert(Note, [{ ...own }, row, { ...own }])],
  ['insert with some keys', (m, row) => m.insert(Note, [{ ...own, id: 900 }, row])],
  ['insert with a key', (m, row) => m.insert(Note, { id: 900, ...row })],
  ['insert with a UUID', (m, row) => m.insert(Memo, [{ ...own }, row])],
  ['insert with a composite key', (m, row) => m.insert(Pair, { id: 1, day: 'tue', ...row })],
  [
    'insert that reads nothing back',
    (m, row) => insertInto(m, Note).values(row).updateEntity(false).execute(),
  ],
  [
    'orIgnore',
    (m, row) =>
      insertInto(m, Note)
        .values([{ ...own, code: 'theirs' }, row])
        .orIgnore()
        .execute(),
  ],
  [
    'orIgnore with keys',
    (m, row) =>
      insertInto(m, Pair)
        .values([
          { id: 1, day: 'mon' },
          { id: 2, day: 'mon', ...row },
        ])
        .orIgnore()
        .execute(),
  ],
  ['update', (m, row) => m.update(Note, -1, row)],
  ['update by criteria', (m, row) => m.update(Note, { code: In(['a', 'b', 'theirs']) }, row)],
  ['update of every row', (m, row) => updateOf(m, Note).set(row).execute()],
  ['update of the key', (m, row) => m.update(Pair, { id: 1 }, { day: 'fri', ...row })],
  [
    'update by an expression',
    (m, { ownerId, text }) => m.update(Note, -1, { text, ownerId: () => `${ownerId} + 0` }),
  ],
  ['upsert of a new row', (m, row) => m.upsert(Note, { code: 'c', ...row }, ['code'])],
  ['upsert of a stored row', (m, row) => m.upsert(Note, { code: 'a', ...row }, ['code'])],
  ['upsert by key', (m, row) => m.upsert(Pair, { id: 1, day: 'mon', ...row }, ['id', 'day'])],
  ['upsert without a key', (m, row) => m.upsert(Note, row, ['id'])],
  [
    'orUpdate',
    (m, row) =>
      insertInto(m, Note)
        .values({ code: 'b', ...row })
        .orUpdate(['ownerId', 'text'], ['code'])
        .execute(),
  ],
  ['save of a new row', (m, row) => m.save(Note, [{ ...own }, row])],
  [
    'save of a stored row',
    (m, row) =>
      m.save(Note, [
        { id: -2, text: 'first' },
        { id: -1, ...row },
      ]),
  ],
  ['save in chunks', (m, row) => m.save(Memo, [{ ...own }, row], { chunk: 1 })],
  [
    'save without more',
    (m, row) => m.save(Note, row, { transaction: false, reload: false, listeners: false }),
  ],
])('%s', (_, write) => {
  const owners = async () =>
    (await everything()).flat().flatMap((row) => (row.text === 'written' ? row.ownerId : []));

  test('writes a row that passes', async () => {
    await asUser((m) => write(m, { ownerId: 1, text: 'written' }));
    expect(new Set(await owners())).toEqual(new Set([1]));
  });

  test('writes nothing if a row would not', async () => {
    const error = await blocked((m) => write(m, { ownerId: 2, text: 'written' }));
    expect([error.status, error.message]).toEqual([403, expect.stringContaining("['mine']")]);
    await blocked((m) => write(m, { ownerId: null, text: 'written' }));
  });

  test('leaves a transaction as it was, and usable', async () => {
    await asUser(() =>
      db.source.transaction(async (m) => {
        await m.update(Note, -2, { text: 'kept' });
        const before = await everything(m);
        await refused(() => write(m, { ownerId: 2, text: 'written' }), 'OUT_OF_SCOPE');
        expect(await everything(m)).toEqual(before);
      }),
    );
    expect(await tableRows(db.source, 'note', 'text')).toEqual(['', '', 'kept']);
  });

  test('is free once the scope is lifted', async () => {
    await withoutScopes(['mine'], () => write(db.source.manager, { ownerId: 2, text: 'written' }));
    expect(new Set(await owners())).toEqual(new Set([2]));
  });
});

test('a default, an increment and a subscriber count too', async () => {
  await blocked((m) => m.insert(Note, { text: 'x' }));
  await blocked((m) => m.increment(Note, { id: -1 }, 'ownerId', 1));

  const after = [];
  const handOver = ({ entity }) => void (entity.ownerId = 2);
  const note = ({ entity }) => void after.push(entity);
  db.source.subscribers.push({
    beforeInsert: handOver,
    beforeUpdate: handOver,
    afterInsert: note,
    afterUpdate: note,
  });
  try {
    await blocked((m) => m.insert(Note, { ...own }));
    await blocked((m) => m.update(Note, -1, { text: 'x' }));
    await blocked((m) => m.save(Note, { id: -1, text: 'x' }));
  } finally {
    db.source.subscribers.pop();
  }
  expect(after).toEqual([]);
});

test('only the scopes with the option are checked', async () => {
  await asUser(async (m) => {
    await m.insert(Note, { ...own, text: 'hidden' });
    await m.update(Pair, { id: 1 }, { text: 'odd' });
    await scopeRepository(m, Note).unscoped('mine').save({ id: -1, ownerId: 2 });
  });
  expect(await tableRows(db.source, 'note', 'text', 'ownerId')).toEqual([
    ['', 1],
    ['', 2],
    ['', 2],
    ['hidden', 1],
  ]);
  expect(await tableRows(db.source, 'pair', 'text')).toEqual(['odd']);
});

test("results are TypeORM's own", async () => {
  const results = async (m) => {
    const rows = [{ ...own }, { ...own }];
    const { identifiers, raw } = await m.insert(Note, rows);
    const updated = await m.update(Note, { ...own }, { text: 'x' });
    const returned =
      database === 'postgres' &&
      (await updateOf(m, Note).set({ text: 'y' }).where({ id: -1 }).returning('code').execute())
        .raw;
    await m.delete(Note, { code: IsNull() });
    const columns = database === 'postgres' && Object.keys(raw[0]);
    return [
      identifiers.length,
      columns,
      updated.affected,
      database === 'postgres' && updated.raw,
      returned,
    ];
  };
  const plain = await withoutScopes(['mine'], () => results(db.source.manager));
  expect(await asUser(results)).toEqual(plain);
  expect(plain[2]).toBe(4);
});

test('a key that the column would round does not hide a row from the check', async () => {
  const before = await everything();
  const row = { id: 7.4, day: 'tue', ownerId: 2 };
  await expect(asUser((m) => m.insert(Pair, row))).rejects.toThrow();
  await expect(
    asUser((m) => insertInto(m, Pair).values(row).orIgnore().execute()),
  ).rejects.toThrow();
  expect(await everything()).toEqual(before);
});

test.runIf(database === 'mysql')('nor do the keys that MySQL picks by itself', async () => {
  const row = { id: -1, code: 'b', ownerId: 2 };
  await blocked((m) =>
    m.upsert(
      Memo,
      [
        { ...own, text: 'x' },
        { ownerId: 2, text: 'x' },
      ],
      ['text'],
    ),
  );
  await expect(
    asUser((m) => insertInto(m, Note).values({ id: 0, ownerId: 2 }).orIgnore().execute()),
  ).rejects.toMatchObject({ name: 'ScopekitError' });
  await blocked((m) => insertInto(m, Note).values(row).orUpdate(['ownerId'], ['code']).execute());
});

test.runIf(database === 'mysql')(
  'an update with a limit is checked on the rows that it takes',
  async () => {
    const last = (m, values) =>
      updateOf(m, Note).set(values).orderBy('id', 'DESC').limit(1).execute();
    await blocked((m) => last(m, { ownerId: 2 }));
    await asUser((m) => last(m, { text: 'x' }));
    expect(await tableRows(db.source, 'note', 'id', 'text')).toEqual([
      [-3, ''],
      [-2, ''],
      [-1, 'x'],
    ]);
  },
);

test.runIf(isTypeorm1)('an insert from a select is checked', async () => {
  const copy = (m, owner) =>
    m
      .createQueryBuilder()
      .insert()
      .into(Note, ['ownerId', 'text'])
      .valuesFromSelect((qb) =>
        qb.select(owner, 'who').addSelect('LOWER(n.code)', 'what').from(Note, 'n'),
      )
      .execute();
  await blocked((m) => copy(m, '2 + 0'));
  await asUser((m) => copy(m, 'n.ownerId + 0'));
  expect(await tableRows(db.source, 'note', 'text')).toEqual(['', '', '', 'a', 'b']);
});

test('a scope may join, and a new row may pass by the rows that are saved with it', async () => {
  await blocked((m) => m.insert(Room, { id: 2 }));
  await blocked((m) => m.save(Room, { id: 2, members: [{ id: 2, userId: 2 }] }));
  await blocked((m) => m.save(Room, { id: 1, chairs: [] }));
  await blocked((m) => m.createQueryBuilder().relation(Chair, 'room').of(1).set(null));

  await asUser(async (m) => {
    await m.save(Room, { id: 2, members: [{ id: 2, userId: 1 }] });
    await m.update(Chair, 1, { room: { id: 2 } });
  });
  expect(await tableRows(db.source, 'chair', 'roomId')).toEqual([2]);
});

test("users who write at once do not fail by each other's rows", async () => {
  const users = Array.from({ length: 24 }, (_, index) => 10 + (index % 4));
  const results = await Promise.allSettled(
    users.map((userId, index) =>
      runWithContext({ userId }, () =>
        db.source.manager.insert(Note, [{ ownerId: userId }, { ownerId: index % 3 ? userId : 99 }]),
      ),
    ),
  );
  expect(results.map(({ reason }) => reason && (reason.code ?? reason))).toEqual(
    users.map((_, index) => (index % 3 ? undefined : 'OUT_OF_SCOPE')),
  );
  expect(
    (await tableRows(db.source, 'note', 'ownerId')).filter((owner) => owner >= 10),
  ).toHaveLength(32);
});

test.runIf(database === 'postgres')('a write in a common table expression is refused', async () => {
  for (const write of [
    (m) => insertInto(m, Note).values({}),
    (m) => updateOf(m, Note).set({ ownerId: 2 }),
  ]) {
    await blocked(
      (m) =>
        m
          .createQueryBuilder()
          .addCommonTableExpression(write(m).returning('id'), 'w')
          .select('*')
          .from('w', 'w')
          .getRawMany(),
      'UNSUPPORTED_QUERY',
    );
  }
});

test('the option needs a required scope', async () => {
  const schema = new EntitySchema({ name: 'loose', columns: { id } });
  await refused(
    () => DefaultScopes({ mine }, { check: true })(schema),
    'INVALID_DECLARATION',
    'required',
  );
});

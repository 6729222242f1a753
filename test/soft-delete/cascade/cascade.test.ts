import { In } from 'typeorm';
import { runWithContext } from 'typeorm-scopekit';
import { describe, expect, test } from 'vitest';
import { related } from '../../support/schemas/blog.js';
import {
  Comment,
  insertMany,
  Member,
  OF_MEMBER_1,
  Post,
  Tag,
  useClub,
  View,
} from '../../support/schemas/club.js';
import { database, ids, refused } from '../../support/database.js';

const db = useClub();
const builder = () => db.manager.createQueryBuilder();

test.each([
  [
    'criteria',
    () => db.members.softDelete({ email: 'a' }),
    () => db.members.restore({ email: 'a' }),
  ],
  ['a manager', () => db.manager.softDelete(Member, 1), () => db.manager.restore(Member, [1])],
  [
    'an entity',
    () => db.manager.softRemove(Member, { id: 1 }),
    () => db.members.recover({ id: 1 }),
  ],
  [
    'an active record',
    () => Member.create({ id: 1 }).softRemove(),
    () => Member.create({ id: 1 }).restore(),
  ],
  [
    'a builder',
    () => builder().softDelete().from(Member).where('id = :id', { id: 1 }).execute(),
    () => db.members.createQueryBuilder('m').restore().execute(),
  ],
])(
  'a delete and a restore by %s reach every level, past ordinary scopes',
  async (_, remove, restore) => {
    await remove();
    expect(await db.deleted()).toBe(OF_MEMBER_1);
    await restore();
    expect(await db.deleted()).toBe('');
  },
);

test("the result counts the named rows, which obey the handle's scopes", async () => {
  expect((await db.posts.softDelete([1, 2])).affected).toBe(1);
  expect(await db.deleted()).toBe('p1 c1 c2 c3 v1');
  expect((await db.members.scoped('writers').softDelete([1, 2])).affected).toBe(1);
  expect(await db.deleted()).toBe('m2 p1 p3 c1 c2 c3 c4 v1 v2');
});

describe('a restore brings back what the deletion took', () => {
  test('and not what was deleted earlier, even in the same transaction', async () => {
    await db.manager.transaction(async (manager) => {
      await manager.softDelete(View, 1);
      await manager.softDelete(Comment, 2);
      await manager.softDelete(Member, 1);
      await manager.restore(Member, 1);
    });
    expect(await db.deleted()).toBe('c2 c3 v1');
    await db.comments.restore(2);
    expect(await db.deleted()).toBe('v1');
  });

  test.each([
    [1, 2, 'm2 p3 c1 c2 c3 c4 v2'],
    [2, 1, OF_MEMBER_1],
  ])(
    'a child of two deleted parents with the last of them (%i, then %i)',
    async (first, last, between) => {
      await db.members.softDelete(1);
      await db.members.softDelete(2);
      await db.members.restore(first);
      expect(await db.deleted()).toBe(between);
      await db.members.restore(last);
      expect(await db.deleted()).toBe('');
    },
  );

  test('also if one call deleted both, or one call restores both', async () => {
    await db.members.softDelete([1, 2]);
    await db.members.restore(2);
    expect(await db.deleted()).toBe(OF_MEMBER_1);
    await db.members.softDelete(2);
    await db.members.restore([1, 2]);
    expect(await db.deleted()).toBe('');
  });

  test('a named child, although its parent stays deleted', async () => {
    await db.members.softDelete(1);
    await db.posts.restore([1, 2]);
    expect(await db.deleted()).toBe('m1 k1 c4');
    await db.manager.softDelete(Post, 1);
    await db.members.restore(1);
    expect(await db.deleted()).toBe('p1 c1 c2 c3 v1');
  });

  test('and is refused where a child would pass for a part of another deletion', async () => {
    const mark = (table, id, second) =>
      db.source.query(
        `UPDATE ${table} SET deleted_at = '2020-01-01 10:00:0${second}' WHERE id = ${id}`,
      );
    // Within one tick, member 2 went, its comment 1 came back, and the reply 2 went. Then post 1 took comment 1.
    await mark('member', 2, 0);
    await mark('comment', 2, 0);
    await mark('post', 1, 1);
    await mark('comment', 1, 1);
    await refused(() => db.posts.restore(1), 'RESTORE_CONFLICT', 'Comment.replies');
    await db.members.restore(2);
    await db.posts.restore(1);
    expect(await db.deleted()).toBe('c2');
  });

  test('and passes where that child has the mark from another parent', async () => {
    await db.comments.update(2, { member: { id: 2 } });
    await db.members.softDelete(2);
    await db.comments.restore(1);
    await db.posts.softDelete(1);
    await db.posts.restore(1);
    await db.members.restore(2);
    expect(await db.deleted()).toBe('');
  });

  test('rows in a ring', async () => {
    await db.comments.update(1, { parent: { id: 3 } });
    await db.comments.softDelete(2);
    expect(await db.deleted()).toBe('c1 c2 c3');
    await db.comments.restore(2);
    await db.posts.softDelete(1);
    await db.members.softDelete(2);
    await db.posts.restore(1);
    expect(await db.deleted()).toBe('m2 p3 c1 c2 c3 c4 v2');
    await db.members.restore(2);
    expect(await db.deleted()).toBe('');
  });

  test('rows that plain TypeORM deleted', async () => {
    const mark = (table, id, date) =>
      db.source.query(`UPDATE ${table} SET deleted_at = '${date}' WHERE id = ${id}`);
    await mark('post', 1, '2020-01-01 10:00:00');
    await mark('post_view', 1, '2020-01-01 10:00:00');
    await mark('comment', 1, '2019-01-01 10:00:00');
    await db.posts.restore(1);
    expect(await db.deleted()).toBe('c1');
  });
});

test('deleting twice, or restoring a live row, changes nothing', async () => {
  const state = () =>
    Promise.all(
      ['member', 'post', 'tag'].map((table) =>
        db.source.query(`SELECT * FROM ${table} ORDER BY id`),
      ),
    );
  const tags = () => Tag.getRepository();
  await db.members.softDelete(1);
  await db.source.query(`UPDATE tag SET deleted_at = '2020-01-01 10:00:00'`);
  const before = await state();
  await db.members.softDelete(1);
  await db.members.softRemove({ id: 1 });
  await db.members.restore(2);
  await tags().softDelete(1);
  await tags()
    .withDeleted()
    .createQueryBuilder()
    .softDelete()
    .where('id = 1')
    .orWhere('id = 2')
    .execute();
  expect(await state()).toEqual(before);
});

test.each(
  [
    undefined,
    null,
    '',
    {},
    [],
    [{}],
    [{ id: 1 }, {}],
    { id: undefined },
    { id: In([undefined]) },
    { card: {} },
  ].map((criteria) => [criteria]),
)('the criteria %j are refused', async (criteria) => {
  await refused(() => db.manager.softDelete(Member, criteria), 'EMPTY_CRITERIA', 'Member');
  await refused(() => db.members.restore(criteria), 'EMPTY_CRITERIA', 'restore()');
  await refused(
    () => builder().softDelete().from(Member).where(criteria).execute(),
    'EMPTY_CRITERIA',
  );
  expect(await db.deleted()).toBe('');
});

test('versions, update dates and the deleter move in each table', async () => {
  const posts = () => db.rows('post', 'id', 'version', 'deleted_by');
  await runWithContext({ userId: '7' }, () => db.members.softDelete(1));
  expect(await posts()).toEqual([
    [1, 2, 7],
    [2, 2, 7],
    [3, 1, null],
  ]);
  expect(await db.rows('member', 'id', 'version', 'deletedBy')).toEqual([
    [1, 2, 7],
    [2, 1, null],
  ]);
  const dates = await db.posts
    .unscoped()
    .withDeleted()
    .find({ order: { id: 'ASC' } });
  expect(dates.map(({ updatedAt }) => updatedAt.getFullYear() > 2021)).toEqual([true, true, false]);

  await db.members.restore(1);
  expect(await posts()).toEqual([
    [1, 3, null],
    [2, 3, null],
    [3, 1, null],
  ]);
  await refused(
    () => runWithContext({ userId: 'ann' }, () => db.members.softDelete(1)),
    'INVALID_ARGUMENT',
    'deletedBy',
  );
  expect(await db.deleted()).toBe('');
});

test('a given entity is updated in memory before its listeners run', async () => {
  const member = await db.members.findOneBy({ id: 1 });
  await runWithContext({ userId: 7 }, () => member.softRemove());
  const { deletedAt } = await db.members.withDeleted().findOneBy({ id: 1 });
  expect(member).toMatchObject({ deletedAt, noted: deletedAt, deletedBy: 7, version: 2 });
  expect(Math.abs(deletedAt - Date.now())).toBeLessThan(60_000);
  await db.members.restore(member);
  expect(member).toMatchObject({ deletedAt: null, noted: null, deletedBy: null, version: 3 });
});

test("TypeORM's cascade on loaded relations goes into the same deletion", async () => {
  const post = await db.posts.findOne({
    where: { id: 1 },
    relations: { comments: true, tags: true },
  });
  await db.posts.softRemove(post);
  expect(await db.deleted()).toBe('p1 c1 c2 c3 v1 t1');
  expect(post.comments[0].deletedAt).toEqual(post.deletedAt);
  expect(post.tags[0].deletedAt).toBeInstanceOf(Date);
  await db.posts.restore(1);
  expect(await db.deleted()).toBe('t1');

  await db.posts.softDelete(1);
  await db.posts.recover(post);
  expect([await db.deleted(), post.comments[0].deletedAt]).toEqual(['', null]);
});

test('each table that a cascade may reach gets the events of a bulk call, once', async () => {
  const events = [];
  const names = ['beforeSoftRemove', 'afterSoftRemove', 'beforeRecover', 'afterRecover'];
  const note = (name) => [
    name,
    ({ metadata, entity }) => void events.push(`${name} ${metadata.name}${entity?.id ?? ''}`),
  ];
  db.source.subscribers.push(Object.fromEntries(names.map(note)));
  const around = (name, root) => [
    ...[root, 'Comment', 'View'].map((table) => `before${name} ${table}`),
    ...['Comment', 'View', root].map((table) => `after${name} ${table}`),
  ];
  await db.posts.softDelete(1);
  await db.posts.recover({ id: 1 });
  await db.posts.softRemove({ id: 1 }, { listeners: false });
  await builder().restore().from(Post).callListeners(false).execute();
  db.source.subscribers.pop();
  expect(events).toEqual([...around('SoftRemove', 'Post'), ...around('Recover', 'Post1')]);
});

test.each(['join', 'query'])(
  'deleted rows are shown per relation, by %s',
  async (relationLoadStrategy) => {
    await db.members.softDelete(1);
    await db.posts.restore(1);
    const posts = (handle) => handle.find({ relations: { member: true }, relationLoadStrategy });
    expect(related(await posts(db.posts), 'member')).toEqual({ 1: null, 3: 2 });
    expect(
      related(await posts(db.posts.scopeRelation('member', (r) => r.withDeleted())), 'member'),
    ).toEqual({ 1: 1, 3: 2 });
    expect(related(await posts(db.posts.unscoped().onlyDeleted()), 'member')).toEqual({ 2: null });
    const trash = db.members.withDeleted().scopeRelation('comments', (r) => r.onlyDeleted());
    expect(
      related(
        await trash.find({ relations: { comments: true }, relationLoadStrategy }),
        'comments',
      ),
    ).toEqual({ 1: [4], 2: [] });
  },
);

test.runIf(database === 'postgres')('RETURNING lists the named rows', async () => {
  const { raw } = await builder()
    .softDelete()
    .from(Comment)
    .where({ id: 1 })
    .returning(['id'])
    .execute();
  expect([ids(raw), await db.deleted()]).toEqual([[1], 'c1 c2 c3']);
});

test.runIf(database === 'mysql')('an order and a limit choose the named rows', async () => {
  await builder().softDelete().from(Member).orderBy('id', 'DESC').limit(1).execute();
  expect(await db.deleted()).toBe('m2 p3 c1 c2 c3 c4 v2');
});

test.runIf(database === 'mysql')(
  'many rows cascade on a server that requires primary keys',
  async ({ skip }) => {
    skip(db.options.type === 'mariadb', 'MariaDB has no such setting');
    await insertMany(db.source, 'post', 10, 1209, { memberId: 1 });
    const live = () => db.source.query('SELECT id FROM post WHERE deleted_at IS NULL');
    await db.source.transaction(async (manager) => {
      await manager.query('SET SESSION sql_require_primary_key = ON');
      await manager.softDelete(Member, 1);
      await manager.query('SET SESSION sql_require_primary_key = DEFAULT');
    });
    expect(await live()).toEqual([{ id: 3 }]);
  },
);

describe('the number of statements', () => {
  const statementsOf = async (call) => {
    db.statements.length = 0;
    await call();
    return [...db.statements];
  };
  const count = async (table) =>
    Number((await db.source.query(`SELECT COUNT(deleted_at) AS n FROM ${table}`))[0].n);

  test('does not follow the rows, and none of them is loaded', async () => {
    const counts = [];
    for (const [from, to] of [
      [10, 1209],
      [1210, 3609],
    ]) {
      await insertMany(db.source, 'post', from, to, { memberId: 1 });
      await insertMany(db.source, 'post_view', from, to, { postId: 'n' });
      await insertMany(db.source, 'comment', from, to, { postId: 'n', memberId: 2 });
      const statements = await statementsOf(async () => {
        await db.members.softDelete(1);
        await db.members.softDelete(2);
        await db.members.restore(1);
      });
      expect(await Promise.all(['post', 'post_view', 'comment'].map(count))).toEqual([
        1,
        1,
        to - 5,
      ]);
      await db.members.restore(2);
      expect(await db.deleted()).toBe('');
      counts.push(statements.length);

      // MySQL, unlike MariaDB, cannot open a temporary table twice in one statement.
      const uses = statements.map((sql) => sql.match(/(?<=FROM |INTO )scopekit_rows_\d+/g) ?? []);
      expect(uses.flat().length).toBeGreaterThan(5);
      expect(uses.filter((names) => new Set(names).size < names.length)).toEqual([]);
    }
    expect(counts[1]).toBe(counts[0]);
  });

  test('nor the number of given entities', async () => {
    await insertMany(db.source, 'post', 10, 59);
    const posts = [...Array(50).keys()].map((index) => ({ id: 10 + index }));
    const few = await statementsOf(() => db.posts.softRemove(posts.slice(0, 2)));
    const many = await statementsOf(() => db.posts.softRemove(posts.slice(2)));
    expect([many.length, await count('post')]).toEqual([few.length, 50]);
  });

  test('and depth has no limit', async () => {
    await insertMany(db.source, 'comment', 5, 1104, { parentId: 'n - 1' });
    await db.comments.softDelete(4);
    expect(await count('comment')).toBe(1101);
    await db.comments.restore(4);
    expect(await count('comment')).toBe(0);
    await db.source.query(`UPDATE comment SET ${db.source.driver.escape('parentId')} = NULL`);
  });
});

test("TypeORM's cascade does not bring back more than the deletion took", async () => {
  await db.comments.softDelete(1);
  await db.posts.softDelete(1);
  const post = await db.posts.findOne({
    where: { id: 1 },
    relations: { comments: true },
    withDeleted: true,
  });
  await db.posts.recover(post);
  expect([await db.deleted(), post.comments[0].deletedAt]).toEqual(['c1 c2 c3', expect.any(Date)]);
});

test('saving a parent keeps the children that were restored since it was loaded', async () => {
  await db.comments.softDelete(1);
  const comment = await db.comments
    .withDeleted()
    .findOne({ where: { id: 1 }, relations: { replies: true } });
  await db.comments.restore(comment);
  await db.comments.save(comment);

  await db.comments.softDelete(3);
  const [stale] = await db.manager.find(Comment, {
    where: { id: 2 },
    relations: { replies: true },
  });
  await db.comments.restore(3);
  await db.manager.save(stale);
  expect((await db.rows('comment', 'id', 'parentId')).slice(1, 3)).toEqual([
    [2, 1],
    [3, 2],
  ]);
});

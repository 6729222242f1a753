import { EntitySchema } from 'typeorm';
import { describe, expect, test } from 'vitest';
import { Invoice, insertMany, Member, Tag, useClub } from '../../support/schemas/club.js';
import { database, insertRows, refused, tableRows, useDatabase } from '../../support/database.js';
import { scopeRepository } from 'typeorm-scopekit';

const db = useClub();
const inAMinute = () => ({ deletedBefore: new Date(Date.now() + 60_000) });
const EVERYTHING = 'm1 m2 k1 p1 p2 p3 c1 c2 c3 c4 v1 v2 t1';

test('removes old deleted rows with their children and links, and no others', async () => {
  await db.members.softDelete(1);
  const nothing = { purged: {}, skipped: 0, skippedIds: [], referrers: [] };
  expect(await db.members.purge({ deletedBefore: new Date(Date.now() - 60_000) })).toEqual(nothing);
  expect(await db.members.purge({ deletedBefore: ' 2020-01-01 ' })).toEqual(nothing);

  const purged = { Member: 1, Card: 1, Post: 2, Comment: 4, View: 1 };
  expect(await Member.purge(inAMinute())).toEqual({ ...nothing, purged });
  expect(await db.stored()).toBe('m2 p3 v2 t1');
  expect(await db.rows('post_tag', 'postId')).toEqual([]);
});

test.each([
  ['2024-03-31T14:30', '2024-03-31T14:30:00Z'],
  ['2024-03-31 14:30:00', '2024-03-31T14:30:00Z'],
  ['2024/3/31 16:30 02:00', '2024-03-31T14:30:00Z'],
  ['2024-03-31T14:30:00.000000000001Z', '2024-03-31T14:30:00Z'],
  ['2024-03-31T24:00Z', '2024-04-01T00:00:00Z'],
  ['2024-03-31T14:30-2300', '2024-04-01T13:30:00Z'],
])('reads %s as %s', async (deletedBefore, moment) => {
  const purgedIfDeletedAt = async (seconds) => {
    const deletedAt = new Date(Date.parse(moment) + seconds * 1000);
    await scopeRepository(db.source, Tag).withDeleted().update(1, { deletedAt });
    return (await Tag.purge({ deletedBefore })).purged.Tag;
  };
  expect([await purgedIfDeletedAt(0), await purgedIfDeletedAt(-1)]).toEqual([undefined, 1]);
});

test('removes rows in a ring, and a tag that a live post has', async () => {
  await db.comments.update(1, { parent: { id: 3 } });
  await db.comments.softDelete(1);
  await db.manager.softDelete(Tag, 1);
  await db.comments.purge(inAMinute());
  await Tag.purge(inAMinute());
  expect(await db.stored()).toBe('m1 m2 k1 p1 p2 p3 c4 v1 v2');
});

describe('rows in a ring of keys that cannot be null', () => {
  const Link = new EntitySchema({
    name: 'link',
    columns: {
      id: { type: 'int', primary: true },
      nextId: { type: 'int' },
      deletedAt: { type: Date, deleteDate: true },
    },
    relations: { next: { type: 'many-to-one', target: 'link' } },
  });
  const ring = useDatabase([Link], {
    async seed(source) {
      await insertRows(
        source,
        'link',
        [1, 2, 3].map((id) => ({ id, nextId: 1 })),
      );
      await source.manager.update(Link, 1, { nextId: 2 });
      await source.manager.softDelete(Link, [1, 2, 3]);
    },
  });
  const purge = () => scopeRepository(ring.source, Link).purge(inAMinute());

  test.runIf(database !== 'mysql')('go together', async () => {
    expect((await purge()).purged).toEqual({ link: 3 });
    expect(await tableRows(ring.source, 'link', 'id')).toEqual([]);
  });

  test.runIf(database === 'mysql')('all stay on MySQL, which checks a key row by row', async () => {
    await expect(purge()).rejects.toThrow('foreign key');
    expect(await tableRows(ring.source, 'link', 'id')).toEqual([1, 2, 3]);
  });
});

describe('skips a row with its whole tree, and reports it, if it is referred to by', () => {
  const run = (sql) => db.source.query(sql);
  test.each([
    ['a live row that the database would take too', () => db.posts.restore(2), 'Post.member'],
    ['a live row further down', () => db.comments.restore(3), 'Comment.parent'],
    [
      'a row that is never soft-deleted',
      () => insertRows(db.source, 'invoice', [{ id: 1, postId: 2 }]),
      'Invoice.post',
    ],
    [
      'a row that was deleted too recently',
      () => run(`UPDATE post_view SET deleted_at = '2037-01-01 00:00:00' WHERE id = 1`),
      'View.post',
    ],
    [
      'a table that no entity maps',
      async () => {
        await run(
          'CREATE TABLE legacy (post_id int, FOREIGN KEY (post_id) REFERENCES post (id) ON DELETE CASCADE)',
        );
        await run('INSERT INTO legacy VALUES (1)');
      },
      'legacy.post_id',
    ],
  ])('%s', async (_, refer, referrer) => {
    await insertRows(db.source, 'member', [{ id: 3 }]);
    await db.members.softDelete([1, 3]);
    await refer();
    const report = await db.members
      .purge(inAMinute())
      .finally(() => run('DROP TABLE IF EXISTS legacy'));
    expect(report).toEqual({
      purged: { Member: 1 },
      skipped: 1,
      skippedIds: [{ id: 1 }],
      referrers: [referrer],
    });
    expect(await db.stored()).toBe(EVERYTHING);
  });
});

test('goes in batches, past skipped rows, and stops when it is aborted', async () => {
  await insertMany(db.source, 'post', 10, 19);
  await insertMany(db.source, 'invoice', 10, 11, { postId: 'n' });
  await db.posts.softDelete([...Array(10).keys()].map((index) => 10 + index));
  const controller = new AbortController();
  const progress = [];
  const onProgress = async ({ purged, skipped }) => {
    if (progress.push([purged.Post, skipped, await db.posts.onlyDeleted().count()]) === 3)
      controller.abort();
  };
  const options = { ...inAMinute(), batchSize: 2, onProgress, signal: controller.signal };
  await expect(db.posts.purge(options)).rejects.toMatchObject({ name: 'AbortError' });
  expect(progress).toEqual([
    [undefined, 2, 10],
    [2, 2, 8],
    [4, 2, 6],
  ]);
  expect(await db.posts.purge(inAMinute())).toMatchObject({ purged: { Post: 4 }, skipped: 2 });
});

test('takes trees of any size', async () => {
  await insertMany(db.source, 'post', 10, 1509, { memberId: 'n % 2 + 1' });
  await insertMany(db.source, 'comment', 10, 1509, { postId: 'n' });
  await insertMany(db.source, 'comment', 2010, 3509, { parentId: 'n - 2000' });
  await insertRows(db.source, 'invoice', [{ id: 1, postId: 11 }]);
  await db.members.softDelete([1, 2]);
  expect(await db.members.purge(inAMinute())).toMatchObject({
    purged: { Member: 1, Post: 752, Comment: 1504 },
    skippedIds: [{ id: 2 }],
  });
  await db.members.restore(2);
  expect([await db.deleted(), await db.comments.count()]).toEqual(['', 1500]);
  const uses = db.statements.map((sql) => sql.match(/(?<=FROM |INTO )scopekit_rows_\d+/g) ?? []);
  expect(uses.filter((names) => new Set(names).size < names.length)).toEqual([]);
});

test('obeys named scopes, and ignores ordinary default ones', async () => {
  await insertRows(db.source, 'member', [{ id: 3 }]);
  await db.members.softDelete([2, 3]);
  await db.posts.unscoped().softDelete(2);
  await db.members.scoped('writers').purge(inAMinute());
  await db.posts.purge(inAMinute());
  expect(await db.stored()).toBe('m1 m3 k1 p1 v1 t1');
});

test.each([
  [undefined, 'deletedBefore'],
  [{ deletedBefore: new Date(NaN) }, 'deletedBefore'],
  [{ deletedBefore: new Date(), dryRun: 'false' }, 'dryRun'],
  [{ deletedBefore: 30 }, 'deletedBefore'],
  [{ deletedBefore: '2030-02-31' }, 'deletedBefore'],
  [{ deletedBefore: new Date(), batchSize: 0 }, 'batchSize'],
  [{ deletedBefore: new Date(), batchSize: 1e9 }, 'batchSize'],
])('refuses the options %j', async (options, message) => {
  await refused(() => db.members.purge(options), 'INVALID_ARGUMENT', message);
  expect(db.statements).toEqual([]);
});

test.each(['03/04/2024', '2024-03', '1711895400', '2024-03-31 14:30 CET', ''])(
  'the moment %j is the fault of a request',
  async (deletedBefore) => {
    const error = await refused(() => db.members.purge({ deletedBefore }), 'INVALID_ARGUMENT');
    expect(error.status).toBe(400);
  },
);

test('refuses an entity without a delete date', async () => {
  await refused(() => scopeRepository(db.source, Invoice).purge(inAMinute()), 'NOT_SOFT_DELETABLE');
});

import { withoutScopes } from 'typeorm-scopekit';
import { describe, expect, test } from 'vitest';
import { Author, Post, useBlog } from '../../support/schemas/blog.js';
import { refused, tableRows } from '../../support/database.js';

const db = useBlog({ reset: true });
const linked = async (table, owner, ownerId, key) =>
  (await tableRows(db.source, table, owner, key))
    .filter(([id]) => id === ownerId)
    .map(([, id]) => id);
const commentsOf = (id) => linked('comment', 'postId', id, 'id');
const tagsOf = (id) => linked('post_tag', 'postId', id, 'tagId');
const authorOf = async (id) => (await linked('post', 'id', id, 'authorId'))[0];

test('a hidden row is saved, soft-removed, recovered and removed by its key', async () => {
  await db.posts.scoped('quiet', { min: 1 }).save({ id: 3, views: 1 });
  expect(await linked('post', 'id', 3, 'view_count')).toEqual([1]);
  await db.posts.softRemove({ id: 3 });
  expect(await db.posts.unscoped().onlyDeleted().existsBy({ id: 3 })).toBe(true);
  await db.posts.recover({ id: 3 });
  expect(await db.posts.unscoped().existsBy({ id: 3 })).toBe(true);
  await db.comments.remove({ id: 3 });
  expect(await commentsOf(1)).toEqual([1, 2]);
});

test('removing an entity removes its links to hidden rows too', async () => {
  await db.source.query('DELETE FROM comment');
  await db.posts.remove({ id: 1 });
  expect(await tagsOf(1)).toEqual([]);
});

test('each inserted entity gets its own generated values, hidden or not', async () => {
  const rows = [{ id: 9, status: 'draft', views: 9 }, { id: 8 }, { id: 7, views: 7 }];
  await db.posts.insert(rows);
  expect(rows).toMatchObject([
    { id: 9, status: 'draft', views: 9 },
    { id: 8, status: 'published', views: 0 },
    { id: 7, status: 'published', views: 7 },
  ]);
});

// Post 1 has comments 1, 2 and the spam 3, and tag 1 and the unlisted tag 2.
describe.each(['join', 'query'])('a parent loaded by %s', (relationLoadStrategy) => {
  const load = (posts, id, relations) =>
    posts.findOne({ where: { id }, relations, relationLoadStrategy });
  const both = { comments: true, tags: true };

  test('loses the children that the caller took out, and keeps the hidden ones', async () => {
    const post = await load(db.posts, 1, both);
    post.comments = post.comments.filter(({ id }) => id !== 1);
    post.tags = [{ id: 3 }];
    await db.posts.save(post);
    expect([await commentsOf(1), await tagsOf(1)]).toEqual([
      [2, 3],
      [2, 3],
    ]);

    post.tags = [];
    await db.posts.save(post);
    expect(await tagsOf(1)).toEqual([2]);
  });

  test('keeps them whatever scopes hold when it is saved', async () => {
    const narrow = db.posts.scopeRelation('comments', (r) => r.scoped('from', { id: 2 }));
    const post = await load(narrow, 1, both);
    await withoutScopes(() => db.source.manager.save(post));
    expect([await commentsOf(1), await tagsOf(1)]).toEqual([
      [1, 2, 3],
      [1, 2],
    ]);
  });

  test('loses a hidden child that it was loaded with', async () => {
    const post = await withoutScopes(() => load(db.posts, 1, both));
    Object.assign(post, { comments: [], tags: [] });
    await db.posts.save(post);
    expect([await commentsOf(1), await tagsOf(1)]).toEqual([[], []]);
  });

  test('keeps a hidden or deleted to-one row that was loaded as null', async () => {
    const posts = [
      await load(db.posts, 4, { author: true }),
      await load(db.posts, 6, { author: true }),
    ];
    await db.posts.save(posts.map((post) => Object.assign(post, { views: 1 })));
    expect(posts.map(({ author }) => author)).toEqual([null, null]);
    expect([await authorOf(4), await authorOf(6)]).toEqual([3, 4]);

    await (await load(db.authors, 2, { profile: true })).save();
    expect(await linked('profile', 'authorId', 2, 'id')).toEqual([2]);
  });

  test('clears or changes a to-one row as told', async () => {
    const first = await load(db.posts, 1, { author: true });
    const fourth = await load(db.posts, 4, { author: true });
    Object.assign(first, { author: null });
    Object.assign(fourth, { author: { id: 2 } });
    await db.posts.save([first, fourth]);
    expect([await authorOf(1), await authorOf(4)]).toEqual([null, 2]);
  });
});

describe('a parent that was not loaded', () => {
  test('loses only children that are visible', async () => {
    await db.source.manager.save(Post, { id: 1, comments: [{ id: 2 }], tags: [] });
    expect([await commentsOf(1), await tagsOf(1)]).toEqual([[2, 3], [2]]);
    await db.source.manager.save(Author, [
      { id: 1, profile: null },
      { id: 2, profile: null },
    ]);
    expect(await tableRows(db.source, 'profile', 'id', 'authorId')).toEqual([
      [1, null],
      [2, 2],
    ]);
  });

  test('follows the scopeRelation of the handle', async () => {
    await db.posts.scopeRelation('tags', (r) => r.unscoped()).save({ id: 1, tags: [] });
    expect(await tagsOf(1)).toEqual([]);
  });

  test('may name a hidden row that is linked already', async () => {
    await db.posts.save({ id: 1, tags: [{ id: 2 }, { id: 3 }] });
    expect(await tagsOf(1)).toEqual([2, 3]);
  });

  test('is refused if its null may stand for a hidden row', async () => {
    await refused(() => db.posts.save({ id: 4, author: null }), 'AMBIGUOUS_NULL', 'Post.author');
    await db.posts.save({ id: 1, author: null });
    expect([await authorOf(1), await authorOf(4)]).toEqual([null, 3]);
  });
});

test('the relation builder addresses hidden rows by key', async () => {
  const relation = (name) => db.source.createQueryBuilder().relation(Post, name);
  await relation('author').of(3).set(3);
  await relation('comments').of(1).addAndRemove(6, 3);
  await relation('tags').of(3).addAndRemove(2, 1);
  expect([await authorOf(3), await commentsOf(1), await tagsOf(3)]).toEqual([3, [1, 2, 6], [2]]);
});

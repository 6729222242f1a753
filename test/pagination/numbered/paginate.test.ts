import { withoutScopes } from 'typeorm-scopekit';
import { expect, test } from 'vitest';
import { Post, related, useBlog } from '../../support/schemas/blog.js';
import { idsInOrder, refused } from '../../support/database.js';
import { allCursorPages } from '../../support/schemas/music.js';

const db = useBlog();

test('a page has its items and its place among the pages', async () => {
  const { items, meta } = await Post.scoped('popular', 'newest').paginate({
    page: '2',
    limit: ' 2 ',
  });
  expect(idsInOrder(items)).toEqual([2]);
  expect(meta).toEqual({
    totalItems: 3,
    itemCount: 1,
    itemsPerPage: 2,
    totalPages: 2,
    currentPage: 2,
    hasNextPage: false,
    hasPreviousPage: true,
  });
});

test('a page counts entities, not joined rows', async () => {
  const { items, meta } = await db.posts.paginate({ limit: 2, relations: { comments: true } });
  expect([related(items, 'comments'), meta.totalItems]).toEqual([{ 1: [1, 2], 2: [4] }, 4]);
});

test('absent numbers take their defaults, and a great limit is cut', async () => {
  expect((await db.posts.paginate({ page: '', limit: null })).meta).toMatchObject({
    currentPage: 1,
    itemsPerPage: 20,
  });
  expect((await db.posts.paginate({ limit: 5000 })).meta.itemsPerPage).toBe(100);
  expect((await db.posts.paginate({ limit: 5000, maxLimit: 3 })).items).toHaveLength(3);
});

test.each([0, -1, 1.5, 'two', '1e3', NaN, [1], true])('the limit %j is refused', async (limit) => {
  const error = await refused(() => db.posts.paginate({ limit }), 'INVALID_PAGINATION', '"limit"');
  expect(error.status).toBe(400);
});

test("pages and cursors take a scope's order, its limit and the handle's choices", async () => {
  const top = await db.posts.scoped('topTwo').paginate({ limit: 1, page: 2 });
  expect([idsInOrder(top.items), top.meta.totalItems, top.meta.hasNextPage]).toEqual([
    [2],
    2,
    false,
  ]);

  const posts = Post.scoped('mostViewed', 'withComments')
    .withDeleted()
    .scopeRelation('comments', (r) => r.unscoped());
  const walked = await allCursorPages((page) => posts.cursorPaginate(page));
  expect([idsInOrder(walked), related(walked, 'comments')[1]]).toEqual([
    [5, 6, 2, 4, 1],
    [1, 2, 3],
  ]);
});

test('iterate obeys the context of its call, wherever the loop runs', async () => {
  const seen = [];
  const posts = withoutScopes(() =>
    Post.iterate({ batchSize: 2, relations: { comments: true }, relationLoadStrategy: 'query' }),
  );
  for await (const post of posts) seen.push(post);
  expect(related(seen, 'comments')).toEqual({ 1: [1, 2, 3], 2: [4], 3: [5], 4: [6], 6: [] });
});

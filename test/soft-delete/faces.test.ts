import { expect, test } from 'vitest';
import { Post, useBlog } from '../support/schemas/blog.js';
import { ids } from '../support/database.js';

const db = useBlog({ reset: true });

test('a repository soft-removes an entity, and restores it by entity or by criteria', async () => {
  const [first, second] = await db.posts.find({ order: { id: 'ASC' }, take: 2 });
  await db.posts.softRemove([first, second]);
  expect(first.deletedAt).toBeInstanceOf(Date);
  expect(ids(await db.posts.find())).toEqual([4, 6]);
  expect(ids(await db.posts.onlyDeleted().find())).toEqual([1, 2, 5]);

  expect(await db.posts.restore(first)).toBe(first);
  expect(first.deletedAt).toBeNull();
  await db.posts.restore({ id: 5 });
  expect(ids(await db.posts.find())).toEqual([1, 4, 5, 6]);
});

test('an active-record entity soft-removes and restores itself', async () => {
  const post = await Post.findOneByOrFail({ id: 2 });
  await post.softRemove();
  expect(ids(await Post.scoped('popular').find())).toEqual([4, 6]);
  await post.restore();
  expect(ids(await Post.scoped('popular').find())).toEqual([2, 4, 6]);
});

import fc from 'fast-check';
import { expect, test } from 'vitest';
import { useBlog } from '../../support/schemas/blog.js';
import { ids } from '../../support/database.js';

const db = useBlog();

/** The blog's posts, with the comments that are not spam. */
const POSTS = [
  { id: 1, views: 10, author: 'ann', comments: [1, 2] },
  { id: 2, views: 200, author: 'ann', comments: [4] },
  { id: 3, views: 300, author: 'ann', comments: [5], draft: true },
  { id: 4, views: 150, comments: [] },
  { id: 5, views: 500, author: 'bob', comments: [], deleted: true },
  { id: 6, views: 260, comments: [] },
];

const views = fc.integer({ min: 0, max: 520 });
const scope = fc.oneof(
  views.map((min) => ({ call: ['popular', { min }], passes: (post) => post.views >= min })),
  views.map((min) => ({ call: ['quiet', { min }], passes: (post) => post.views < min })),
  fc
    .constantFrom('ann', 'bob', 'cy')
    .map((name) => ({ call: ['by', { name }], passes: (post) => post.author === name })),
  fc.constantFrom(
    { call: ['extremes'], passes: (post) => post.views < 20 || post.views > 250 },
    { call: ['firstOrLast'], passes: (post) => [1, 3, 6].includes(post.id) },
    { call: ['commented'], passes: (post) => post.comments.length > 0 },
    { call: ['withComments'], passes: () => true },
    { call: ['newest'], passes: () => true },
  ),
);

const query = fc.record({
  scopes: fc.array(scope, { maxLength: 3 }),
  unscoped: fc.boolean(),
  deleted: fc.constantFrom(undefined, 'withDeleted', 'onlyDeleted'),
  min: views,
  id: fc.integer({ min: 1, max: 6 }),
  alias: fc.constantFrom('p', 'c', 'a'),
});

test('any mix of choices gives the rows of the model, by every way of reading', async () => {
  const property = fc.asyncProperty(
    query,
    async ({ scopes, unscoped, deleted, min, id, alias }) => {
      let posts = scopes.reduce((handle, { call }) => handle.scoped(...call), db.posts);
      if (unscoped) posts = posts.unscoped();
      if (deleted) posts = posts[deleted]();
      const visible = POSTS.filter(
        (post) =>
          (unscoped || !post.draft) &&
          (deleted === 'withDeleted' || Boolean(post.deleted) === (deleted === 'onlyDeleted')) &&
          scopes.every(({ passes }) => passes(post)),
      );

      const [loaded, total] = await posts.findAndCount({ relations: { comments: true }, take: 10 });
      expect([ids(loaded), total]).toEqual([ids(visible), visible.length]);
      for (const post of loaded) expect(ids(post.comments)).toEqual(POSTS[post.id - 1].comments);
      expect((await posts.sum('views')) ?? 0).toBe(visible.reduce((sum, p) => sum + p.views, 0));
      expect(await posts.existsBy({ id })).toBe(ids(visible).includes(id));

      const builder = posts
        .createQueryBuilder(alias)
        .where(`${alias}.views > :min`, { min })
        .orWhere(`${alias}.id = :name`, { name: id });
      const matching = visible.filter((post) => post.views > min || post.id === id);
      expect(ids(await builder.getMany())).toEqual(ids(matching));
      expect(await builder.getCount()).toBe(matching.length);
    },
  );
  await fc.assert(property, { seed: 20, numRuns: 120 });
});

import { LessThan, MoreThan, MoreThanOrEqual } from 'typeorm';
import { describe, expect, test } from 'vitest';
import { Author, Comment, Post, related, useBlog } from '../../support/schemas/blog.js';
import { ids, idsInOrder, isTypeorm1, refused } from '../../support/database.js';

const db = useBlog();
const query = () => db.source.createQueryBuilder(Post, 'p');
const unscoped = (relation) => relation.unscoped();

describe.each(['join', 'query'])('relationLoadStrategy %s', (relationLoadStrategy) => {
  const load = async (handle, name, options = {}) =>
    related(
      await handle.find({ relations: { [name]: true }, relationLoadStrategy, ...options }),
      name,
    );

  test('a hidden row is left out of each kind of relation, and its parent stays', async () => {
    expect(await load(db.posts, 'author')).toEqual({ 1: 1, 2: 1, 4: null, 6: null });
    expect(await load(db.posts, 'comments')).toEqual({ 1: [1, 2], 2: [4], 4: [], 6: [] });
    expect(await load(db.posts, 'tags')).toEqual({ 1: [1], 2: [], 4: [1, 3], 6: [] });
    expect(await load(db.tags, 'posts')).toEqual({ 1: [1, 4], 3: [4] });
    expect(await load(db.authors, 'profile')).toEqual({ 1: 1, 2: null });
  });

  test("a handle's choices speak of its own entity only", async () => {
    const all = db.posts.unscoped().withDeleted();
    expect(await load(all, 'author')).toEqual({ 1: 1, 2: 1, 3: 1, 4: null, 5: 2, 6: null });
    expect(await load(all, 'comments')).toMatchObject({ 1: [1, 2], 3: [5] });
    expect(await load(all, 'tags')).toMatchObject({ 1: [1], 3: [1] });
    expect(await load(db.authors.withDeleted(), 'posts')).toEqual({ 1: [1, 2], 2: [], 4: [6] });
  });

  test('scopeRelation reaches the related entity, and that only', async () => {
    const author = (choose) => load(db.posts.scopeRelation('author', choose), 'author');
    const posts = (choose) => load(db.authors.scopeRelation('posts', choose), 'posts');
    expect(await author(unscoped)).toEqual({ 1: 1, 2: 1, 4: 3, 6: null });
    expect(await author((r) => r.withDeleted())).toEqual({ 1: 1, 2: 1, 4: null, 6: 4 });
    expect(await posts((r) => r.onlyDeleted())).toEqual({ 1: [], 2: [5] });
    expect(await posts((r) => r.unscoped('published').scoped('popular'))).toEqual({
      1: [2, 3],
      2: [],
    });
    expect(await load(db.posts.scopeRelation('tags', unscoped), 'tags')).toMatchObject({
      1: [1, 2],
      2: [2],
    });
  });

  test('on a relation, only the row filter of a scope counts', async () => {
    const handle = db.authors.unscoped().withDeleted();
    const posts = (...names) =>
      load(
        handle.scopeRelation('posts', (r) => r.scoped(...names)),
        'posts',
      );
    expect(await posts('topTwo', 'withComments')).toEqual({ 1: [1, 2], 2: [], 3: [4], 4: [6] });
    expect(await posts('commented')).toEqual({ 1: [1, 2], 2: [], 3: [], 4: [] });
  });

  test('a path reaches deeper, and calls on it add up', async () => {
    const post = await db.posts
      .scopeRelation('comments.author', (r) => r.unscoped('active'))
      .scopeRelation('comments', (r) => r.unscoped())
      .findOne({
        where: { id: 1 },
        relations: { comments: { author: true } },
        relationLoadStrategy,
      });
    expect(related(post.comments, 'author')).toEqual({ 1: 2, 2: 3, 3: 1 });
  });

  test("TypeORM's find option withDeleted covers the relations too", async () => {
    expect(await load(db.authors, 'posts', { withDeleted: true })).toEqual({
      1: [1, 2],
      2: [5],
      4: [6],
    });
    expect(await load(db.posts, 'author', { withDeleted: true })).toMatchObject({ 5: 2, 6: 4 });
  });

  test('skip and take', async () => {
    const [page, total] = await db.posts.scoped('popular', { min: 5 }).findAndCount({
      relations: { comments: true, author: true },
      relationLoadStrategy,
      order: { id: 'ASC' },
      skip: 1,
      take: 2,
    });
    expect([related(page, 'comments'), total]).toEqual([{ 2: [4], 4: [] }, 4]);
  });
});

describe('joins', () => {
  test('an inner join hides the parent of a hidden row', async () => {
    expect(ids(await query().innerJoin('p.author', 'a').getMany())).toEqual([1, 2]);
    expect(await query().innerJoin('p.tags', 't').getCount()).toBe(2);
  });

  test.each([
    ['class', Comment],
    ['table name', 'comment'],
  ])('a join by %s', async (_, target) => {
    const posts = await query()
      .leftJoinAndMapMany('p.comments', target, 'c', 'c.postId = p.id')
      .getMany();
    expect(related(posts, 'comments')).toEqual({ 1: [1, 2], 2: [4], 4: [], 6: [] });
  });

  test('an OR in the ON escapes neither a scope nor the deleted filter', async () => {
    const posts = await query()
      .leftJoinAndSelect('p.author', 'a', 'a.id > 2 OR a.id = 1')
      .getMany();
    expect(related(posts, 'author')).toEqual({ 1: 1, 2: 1, 4: null, 6: null });
  });

  test('each alias of a self-join has its own scopes', async () => {
    const [post] = await query()
      .unscoped()
      .where('p.id = 3')
      .leftJoinAndSelect('p.author', 'a')
      .leftJoinAndSelect('a.posts', 'others')
      .getMany();
    expect(ids(post.author.posts)).toEqual([1, 2]);
  });

  test('scopeRelation may come before or after the join', async () => {
    const choose = (qb) => qb.scopeRelation('author', (r) => r.withDeleted().unscoped());
    const join = (qb) => qb.leftJoinAndSelect('p.author', 'a');
    for (const builder of [join(choose(query())), choose(join(query()))]) {
      expect(related(await builder.getMany(), 'author')).toEqual({ 1: 1, 2: 1, 4: 3, 6: 4 });
    }
  });

  test('a link to a hidden row leaves no row of NULLs', async () => {
    const tagged = () => query().leftJoin('p.tags', 't');
    expect(ids(await tagged().where('t.id IS NULL').getMany())).toEqual([2, 6]);
    expect(await tagged().select('t.id', 'id').where('p.id = 1').getRawMany()).toEqual([{ id: 1 }]);
  });

  test("a joined scope may use the aliases of the caller's query", async () => {
    const comments = await db.source
      .createQueryBuilder(Comment, 'a')
      .innerJoin('a.post', 'c')
      .scopeRelation('post', (r) => r.scoped('commented').scoped('by', { name: 'ann' }))
      .getMany();
    expect(ids(comments)).toEqual([1, 2, 4]);
  });
});

describe('conditions on relations', () => {
  test('do not match hidden rows', async () => {
    expect(await db.posts.findBy({ author: { name: 'cy' } })).toEqual([]);
    expect(await db.posts.countBy({ tags: { id: 2 } })).toBe(0);
    expect(await db.posts.scopeRelation('tags', unscoped).countBy({ tags: { id: 2 } })).toBe(2);
  });

  test('count only visible rows', async () => {
    expect(ids(await db.posts.findBy({ id: MoreThan(0), comments: MoreThan(1) }))).toEqual([1]);
    expect(ids(await db.posts.findBy({ comments: LessThan(1) }))).toEqual([4, 6]);
    expect(ids(await db.posts.findBy({ tags: MoreThan(1) }))).toEqual([4]);
    expect(ids(await db.tags.findBy({ posts: MoreThan(2) }))).toEqual([]);
    expect(ids(await db.authors.findBy({ posts: { comments: MoreThanOrEqual(3) } }))).toEqual([]);
  });

  test('count what scopeRelation chose', async () => {
    const posts = db.posts.scopeRelation('tags', unscoped);
    expect(ids(await posts.findBy({ tags: MoreThan(1), comments: LessThan(3) }))).toEqual([1, 4]);
    const authors = db.authors.scopeRelation('posts.comments', unscoped);
    expect(ids(await authors.findBy({ posts: { comments: MoreThanOrEqual(3) } }))).toEqual([1]);
  });
});

describe('relation ids', () => {
  const idsOf = async (handle) => {
    const post = await handle.findOne({
      where: { id: 1 },
      loadRelationIds: { relations: ['comments', 'tags'] },
    });
    return [post.comments.sort(), post.tags.sort()];
  };

  test('are those of visible rows', async () => {
    expect(await idsOf(db.posts.unscoped())).toEqual([[1, 2], [1]]);
  });

  test('follow scopeRelation', async () => {
    const handle = db.posts.scopeRelation('comments', unscoped).scopeRelation('tags', unscoped);
    expect(await idsOf(handle)).toEqual([
      [1, 2, 3],
      [1, 2],
    ]);
  });

  test("keep the caller's own condition", async () => {
    const post = await query()
      .loadRelationIdAndMap('p.found', 'p.comments', 'c', (qb) => qb.andWhere('c.id > 1'))
      .where('p.id = 1')
      .getOne();
    expect(post.found).toEqual([2]);
  });

  test.skipIf(isTypeorm1)('and relation counts, which TypeORM 0.3 has', async () => {
    const counted = (qb) =>
      qb.loadRelationCountAndMap('p.n', 'p.comments').where('p.id = 1').getOne();
    expect((await counted(query())).n).toBe(2);
    expect((await counted(query().scopeRelation('comments', unscoped))).n).toBe(3);
  });
});

test('the relation builder loads visible rows, also of a hidden owner', async () => {
  const relation = (name, id) => db.source.createQueryBuilder().relation(Post, name).of(id);
  expect(ids(await relation('comments', 1).loadMany())).toEqual([1, 2]);
  expect(idsInOrder(await relation('tags', 1).loadMany())).toEqual([1]);
  expect(await relation('author', 4).loadOne()).toBeUndefined();
  expect(await relation('author', 3).loadOne()).toBeInstanceOf(Author);
  const chosen = query().scopeRelation('comments', unscoped).relation('comments').of(1);
  expect(ids(await chosen.loadMany())).toEqual([1, 2, 3]);
});

test('a wrong path or callback is refused', async () => {
  await refused(
    () => db.posts.scopeRelation('coments', unscoped),
    'UNKNOWN_RELATION',
    'Did you mean "comments"?',
  );
  await refused(
    () => db.posts.scopeRelation('comments.writer', unscoped),
    'UNKNOWN_RELATION',
    'Comment has no',
  );
  await refused(
    () => db.posts.scopeRelation('author', (r) => r.unscoped('published')),
    'UNKNOWN_SCOPE',
    'Author',
  );
  await refused(
    () => db.posts.scopeRelation('author', (r) => void r.unscoped()),
    'INVALID_ARGUMENT',
  );
  await refused(
    () => db.posts.scopeRelation('tags', (r) => r.onlyDeleted()),
    'NOT_SOFT_DELETABLE',
    'Tag',
  );
});

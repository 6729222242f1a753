import { Brackets, In, MoreThan } from 'typeorm';
import { withoutScopes } from 'typeorm-scopekit';
import { describe, expect, test } from 'vitest';
import { Author, Post, useBlog } from '../../support/schemas/blog.js';
import { database, ids, idsInOrder, refused } from '../../support/database.js';

const db = useBlog();
const query = () => db.source.createQueryBuilder(Post, 'p');

describe.each([
  ["TypeORM's repository", () => db.source.getRepository(Post)],
  ['a ScopeRepository', () => db.posts],
  ['the entity class', () => Post],
])('default scopes through %s', (_, posts) => {
  test('the find family', async () => {
    expect(ids(await posts().find())).toEqual([1, 2, 4, 6]);
    expect(ids(await posts().findBy({ id: In([2, 3]) }))).toEqual([2]);
    expect(await posts().findOne({ where: { id: 3 } })).toBeNull();
    expect(await posts().findOneBy({ id: 3 })).toBeNull();
    await expect(posts().findOneByOrFail({ id: 3 })).rejects.toThrow('Could not find');
    expect(await posts().preload({ id: 3 })).toBeUndefined();
  });

  test('counts, aggregates and exists', async () => {
    const [page, total] = await posts().findAndCount({ take: 2, order: { id: 'DESC' } });
    expect([idsInOrder(page), total]).toEqual([[6, 4], 4]);
    expect(await posts().count()).toBe(4);
    expect(await posts().countBy({ views: MoreThan(199) })).toBe(2);
    expect(await posts().sum('views')).toBe(620);
    expect(await posts().average('views')).toBe(155);
    expect(await posts().maximum('views')).toBe(260);
    expect(await posts().minimum('views', { views: MoreThan(260) })).toBeNull();
    expect(await posts().existsBy({ id: 2 })).toBe(true);
    expect(await posts().exists({ where: { id: 3 } })).toBe(false);
  });
});

describe.each([
  ['a repository', () => db.posts],
  ['the entity class', () => Post],
])('a handle of %s', (_, posts) => {
  test('adds named scopes, with arguments or several at once', async () => {
    expect(ids(await posts().scoped('popular').find())).toEqual([2, 4, 6]);
    expect(ids(await posts().scoped('popular', { min: 201 }).find())).toEqual([6]);
    expect(idsInOrder(await posts().scoped('popular', 'newest').find())).toEqual([6, 4, 2]);
    expect(await posts().scoped('popular', 'newest').count()).toBe(3);
    expect(await posts().scoped('popular', 'newest').sum('views')).toBe(610);
    expect(await posts().scoped('popular').existsBy({ id: 1 })).toBe(false);
  });

  test('lifts default scopes, but not the deleted filter', async () => {
    expect(ids(await posts().unscoped().find())).toEqual([1, 2, 3, 4, 6]);
    expect(ids(await posts().unscoped('published').scoped('popular').find())).toEqual([2, 3, 4, 6]);
    expect(await posts().unscoped().preload({ id: 3, views: 1 })).toMatchObject({
      status: 'draft',
      views: 1,
    });
  });

  test('shows deleted rows', async () => {
    expect(ids(await posts().withDeleted().find())).toEqual([1, 2, 4, 5, 6]);
    expect(ids(await posts().onlyDeleted().find())).toEqual([5]);
    expect(await posts().onlyDeleted().withDeleted().count()).toBe(5);
  });

  test('is reusable and leaves its origin alone', async () => {
    const args = { min: 201 };
    const popular = posts().scoped('popular', args);
    args.min = 0;
    expect(await popular.unscoped().count()).toBe(2);
    expect([await popular.count(), await popular.count(), await posts().count()]).toEqual([
      1, 1, 4,
    ]);
  });

  test('gives its choices to its builders', async () => {
    const builder = posts().unscoped().scoped('popular').createQueryBuilder('x');
    expect(ids(await builder.scoped('quiet', { min: 301 }).getMany())).toEqual([2, 3, 4, 6]);
  });
});

describe('builders', () => {
  test('every way to run one', async () => {
    const raw = () => query().select('p.id', 'id').orderBy('p.id', 'DESC');
    expect(ids(await query().getMany())).toEqual([1, 2, 4, 6]);
    expect(idsInOrder(await raw().getRawMany())).toEqual([6, 4, 2, 1]);
    expect(idsInOrder(await raw().execute())).toEqual([6, 4, 2, 1]);
    expect(await raw().where('p.id < 4').getRawOne()).toEqual({ id: 2 });
    expect((await query().getRawAndEntities()).raw).toHaveLength(4);
    expect(await query().whereInIds([3]).getOne()).toBeNull();
    expect(await query().where('p.id = 3').getExists()).toBe(false);
    expect(idsInOrder(await db.source.query(...raw().getQueryAndParameters()))).toEqual([
      6, 4, 2, 1,
    ]);
  });

  test.skipIf(database === 'sqlite')('a stream', async () => {
    const rows = [];
    for await (const row of await query().scoped('popular').select('p.id', 'id').stream())
      rows.push(row);
    expect(ids(rows)).toEqual([2, 4, 6]);
  });

  test("the caller's OR does not escape", async () => {
    expect(ids(await query().where('p.id = 3').orWhere('p.id = 1').getMany())).toEqual([1]);
    expect(ids(await query().where('p.id = 3 OR p.id = 1').getMany())).toEqual([1]);
    expect(ids(await db.posts.findBy([{ id: 3 }, { id: 1 }]))).toEqual([1]);
    const either = new Brackets((qb) => qb.where({ id: 3 }).orWhere({ id: 2 }));
    expect(ids(await query().where(either).orWhere('p.id = 5').getMany())).toEqual([2]);
  });

  test("a scope's where and orWhere stay in its brackets", async () => {
    expect(ids(await query().where('p.id > 1').scoped('extremes').getMany())).toEqual([6]);
    expect(ids(await query().scoped('firstOrLast').getMany())).toEqual([1, 6]);
    expect(ids(await query().scoped('extremes', 'popular').where('p.id > 0').getMany())).toEqual([
      6,
    ]);
  });

  test('two scopes and the caller may use one parameter name', async () => {
    const builder = query()
      .scoped('popular', { min: 100 })
      .scoped('quiet', { min: 250 })
      .where('p.id > :min', { min: 2 });
    expect(ids(await builder.getMany())).toEqual([4]);
  });

  test('a clone keeps the choices so far, and its own to itself', async () => {
    const original = query().unscoped();
    const clone = original.clone().scoped('popular');
    original.onlyDeleted();
    expect(ids(await clone.getMany())).toEqual([2, 3, 4, 6]);
    expect(ids(await original.getMany())).toEqual([5]);
  });

  test('running one changes nothing in it', async () => {
    const builder = query().scoped('withComments', 'topTwo');
    const sql = builder.getSql();
    const [first, count, second] = await Promise.all([
      builder.getMany(),
      builder.getCount(),
      builder.getMany(),
    ]);
    expect([idsInOrder(first), count, idsInOrder(second)]).toEqual([[6, 2], 4, [6, 2]]);
    expect(builder.getSql()).toBe(sql);
  });

  test('each entity that it selects from is scoped, by class or by table name', async () => {
    const pairs = await db.source
      .createQueryBuilder()
      .select('p.id', 'post')
      .addSelect('a.id', 'author')
      .from('post', 'p')
      .addFrom(Author, 'a')
      .where('p.id IN (2, 3)')
      .orderBy('a.id')
      .getRawMany();
    expect(pairs).toEqual([
      { post: 2, author: 1 },
      { post: 2, author: 2 },
    ]);
  });

  test('its choices stay with the alias that they were made for', async () => {
    const builder = db.posts.unscoped().createQueryBuilder('p').from(Post, 'q');
    const rows = await builder.select('q.id', 'id').where('p.id = 3').getRawMany();
    expect(ids(rows)).toEqual([1, 2, 4, 6]);
  });

  test('when() takes one branch', async () => {
    const byId = (qb, id) => qb.where({ id });
    const popular = (qb) => qb.scoped('popular');
    expect(ids(await query().when(2, byId, popular).getMany())).toEqual([2]);
    expect(ids(await query().when(undefined, byId, popular).getMany())).toEqual([2, 4, 6]);
    expect(await query().when(false, popular).getCount()).toBe(4);
    await refused(() => query().when(true, async () => {}), 'INVALID_ARGUMENT');
  });
});

test('200 callers who wait between building and running each get their own rows', async () => {
  const cases = [
    [() => db.posts, 4],
    [() => db.posts.unscoped(), 5],
    [() => db.posts.scoped('popular', { min: 201 }), 1],
    [() => Post.scoped('popular'), 3],
  ];
  const callers = Array.from({ length: 200 }, (_, index) => cases[index % 4]);
  const counts = callers.map(async ([handle], index) => {
    const builder = handle().createQueryBuilder('p');
    await new Promise((resolve) => setTimeout(resolve, index % 7));
    return builder.getCount();
  });
  expect(await Promise.all(counts)).toEqual(callers.map(([, count]) => count));
});

test('withoutScopes lifts default scopes on every entity, for its body only', async () => {
  const counts = () => Promise.all([db.posts.count(), db.authors.count()]);
  const [inside, outside] = await Promise.all([withoutScopes(counts), counts()]);
  expect([inside, outside]).toEqual([
    [5, 3],
    [4, 2],
  ]);
  expect(await withoutScopes(['active'], counts)).toEqual([4, 3]);
  expect(await withoutScopes([], counts)).toEqual([4, 2]);
  expect(await withoutScopes(['active'], () => withoutScopes(['published'], counts))).toEqual([
    5, 3,
  ]);
  expect(await withoutScopes(() => db.posts.scoped('popular').count())).toBe(4);
});

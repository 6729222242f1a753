import { describe, expect, test } from 'vitest';
import { adHoc, Post, related, useBlog } from '../../support/schemas/blog.js';
import { ids, idsInOrder, refused } from '../../support/database.js';

const db = useBlog();
const query = (alias = 'p') => db.source.createQueryBuilder(Post, alias);
const scoped = (body) => db.posts.scoped(adHoc(Post, body));

test('a count with chosen columns keeps the entities whose related row is hidden', async () => {
  const options = {
    select: { id: true, author: { id: true, name: true } },
    relations: { author: true },
  };
  const [posts, total] = await db.posts.findAndCount({ ...options, order: { id: 'ASC' }, take: 3 });
  expect(related(posts, 'author')).toEqual({ 1: 1, 2: 1, 4: null });
  expect([total, await db.posts.count(options)]).toEqual([4, 4]);
});

describe('a scope that joins', () => {
  test("filters by the joined entity's visible rows", async () => {
    expect(ids(await db.posts.scoped('commented').find())).toEqual([1, 2]);
    expect(ids(await db.posts.scoped('by', { name: 'cy' }).find())).toEqual([]);
    expect(ids(await scoped({ author: { name: 'ann' } }).find())).toEqual([1, 2]);
    expect(ids(await scoped([{ author: { name: 'ann' } }, { id: 4 }]).find())).toEqual([1, 2, 4]);
  });

  test('repeats no row in a sum, a count or a raw result', async () => {
    for (const posts of [
      db.posts.scoped('commented'),
      db.posts.scoped('commented', 'withComments'),
    ]) {
      expect([await posts.sum('views'), await posts.count()]).toEqual([210, 2]);
      expect(ids(await posts.createQueryBuilder('p').select('p.id', 'id').getRawMany())).toEqual([
        1, 2,
      ]);
    }
  });

  test('clashes with no alias of the caller or of another scope', async () => {
    const posts = await query('a')
      .leftJoinAndSelect('a.tags', 'c')
      .scoped('withComments', 'commented')
      .scoped('by', { name: 'ann' })
      .getMany();
    expect(related(posts, 'comments')).toEqual({ 1: [1, 2], 2: [4] });
    expect(related(posts, 'tags')).toEqual({ 1: [1], 2: [] });
  });

  test('has its many-to-many renamed together with the junction table', async () => {
    const posts = await scoped((qb, alias) =>
      qb.innerJoinAndSelect(`${alias}.tags`, 't').where("t.id = 3 AND 't.' <> 'scope_join_1.'"),
    )
      .createQueryBuilder('p')
      .leftJoin('p.comments', 't')
      .getMany();
    expect(related(posts, 'tags')).toEqual({ 4: [3] });
  });

  test('lends its alias to the caller and to other scopes', async () => {
    expect(ids(await query().scoped('commented').where('c.id = 4').getMany())).toEqual([2]);
    expect(await query().scoped('commented').where('c.id < 4').getCount()).toBe(1);
    const fourth = adHoc(Post, (qb) => qb.where('c.id = :id', { id: 4 }));
    expect(ids(await db.posts.scoped(fourth, 'commented').find())).toEqual([2]);
  });

  test("is reached by the caller's scopeRelation, and may have its own", async () => {
    const posts = db.posts.scopeRelation('comments', (r) => r.unscoped());
    expect(ids(await posts.scoped('commented').find())).toEqual([1, 2, 4]);
    expect(related(await posts.scoped('withComments').find(), 'comments')).toMatchObject({
      1: [1, 2, 3],
    });
    const own = scoped((qb) =>
      qb.scopeRelation('author', (r) => r.unscoped()).innerJoin(`${qb.alias}.author`, 'a'),
    );
    expect(ids(await own.find())).toEqual([1, 2, 4]);
  });

  test("the caller's withDeleted widens none of its joins", async () => {
    const byDee = db.posts.scoped('by', { name: 'dee' });
    expect(await byDee.find({ withDeleted: true })).toEqual([]);
    expect(ids(await byDee.scopeRelation('author', (r) => r.withDeleted()).find())).toEqual([6]);
  });

  test('may group', async () => {
    const busy = (qb, alias) =>
      qb
        .innerJoin(`${alias}.comments`, 'c')
        .groupBy(`${alias}.id`)
        .having('COUNT(*) > :n', { n: 1 });
    expect([ids(await scoped(busy).find()), await scoped(busy).count()]).toEqual([[1], 1]);
    const counting = scoped((qb, alias) => busy(qb, alias).addSelect('COUNT(c.id)', 'n'));
    await refused(() => counting.find(), 'UNSUPPORTED_SCOPE', 'groups by a join');
  });
});

describe('a scope that orders', () => {
  test("comes after the caller's order", async () => {
    const posts = db.posts.unscoped().scoped('mostViewed');
    expect(idsInOrder(await posts.find())).toEqual([3, 6, 2, 4, 1]);
    expect(idsInOrder(await posts.find({ order: { status: 'DESC' } }))).toEqual([6, 2, 4, 1, 3]);
    expect(idsInOrder(await posts.find({ order: { views: 'ASC' } }))).toEqual([1, 4, 2, 6, 3]);
  });

  test('works with take and joins, also by a column that is not loaded', async () => {
    const posts = await db.posts
      .scoped('mostViewed')
      .find({ select: { id: true }, relations: { tags: true }, take: 2 });
    expect(posts.map(({ id, views }) => [id, views])).toEqual([
      [6, undefined],
      [2, undefined],
    ]);
  });

  test('by an expression or by a join', async () => {
    const nearest = scoped((qb, alias) =>
      qb.orderBy(`ABS(${alias}.views - :views)`).setParameter('views', 160),
    );
    expect(idsInOrder(await nearest.find({ relations: { tags: true }, take: 3 }))).toEqual([
      4, 2, 6,
    ]);
    const byAuthor = scoped((qb, alias) =>
      qb
        .scopeRelation('author', (r) => r.unscoped().withDeleted())
        .innerJoin(`${alias}.author`, 'a')
        .orderBy('a.name', 'DESC'),
    );
    expect(idsInOrder(await byAuthor.find({ take: 2 }))).toEqual([6, 4]);
  });

  test('is left out of summaries', async () => {
    const posts = () => query().unscoped().scoped('topTwo');
    const counts = await posts().select('COUNT(*)', 'n').groupBy('p.status').getRawMany();
    expect(counts.map(({ n }) => Number(n)).sort()).toEqual([1, 4]);
    expect(Number((await posts().select('MIN(p.views)', 'n').getRawOne()).n)).toBe(10);
    expect(await posts().select('p.status').distinct().getRawMany()).toHaveLength(2);
  });
});

describe('a scope that loads a list and sorts by it', () => {
  const sorted = (key = 'c.id') =>
    scoped((qb, alias) => qb.leftJoinAndSelect(`${alias}.comments`, 'c').orderBy(key, 'DESC'));
  const lists = (posts) => posts.map(({ id, comments }) => `${id}:${idsInOrder(comments)}`);
  const order = { id: 'ASC' };

  test.each(['c.id', 'ABS(c.id)'])('take, skip and the total count entities (%s)', async (key) => {
    const [first, total] = await sorted(key).findAndCount({ order, take: 2 });
    expect([lists(first), total]).toEqual([['1:2,1', '2:4'], 4]);
    expect(lists(await sorted(key).find({ order, skip: 1, take: 2 }))).toEqual(['2:4', '4:']);
    expect(lists(await sorted(key).find({ order, skip: 1 }))).toEqual(['2:4', '4:', '6:']);
    expect(await sorted(key).find({ order, skip: 4, take: 2 })).toEqual([]);
  });

  test('without an order of the caller, each entity is on one page, with its raw rows', async () => {
    const page = (skip) => sorted().createQueryBuilder('p').skip(skip).take(2).getRawAndEntities();
    const [first, second] = [await page(0), await page(2)];
    expect(ids([...first.entities, ...second.entities])).toEqual([1, 2, 4, 6]);
    expect([...first.raw, ...second.raw].flatMap((row) => row.c_id ?? [])).toEqual([4, 2, 1]);
  });

  test('both statements run in the transaction of the caller', async () => {
    const name = adHoc(Post, (qb, alias) =>
      qb.leftJoinAndSelect(`${alias}.comments`, 'c').orderBy('c.id'),
    );
    const runner = db.source.createQueryRunner();
    await runner.startTransaction();
    await runner.query('DELETE FROM comment WHERE id = 1');
    const builder = runner.manager.createQueryBuilder(Post, 'p').scoped(name);
    const posts = await builder.orderBy('p.id').take(2).getMany();
    await runner.rollbackTransaction();
    await runner.release();
    expect(lists(posts)).toEqual(['1:2', '2:4']);
  });

  test('the limit of a caller who joined no list cuts no list', async () => {
    const builder = () => sorted().createQueryBuilder('p').leftJoin('p.author', 'a');
    expect(lists(await builder().orderBy('p.id').limit(2).getMany())).toEqual(['1:2,1', '2:4']);
    expect(lists(await builder().orderBy('p.id').offset(1).limit(1).getMany())).toEqual(['2:4']);
  });

  // TypeORM 0.3.20 takes 0 for no limit.
  test.each(['take', 'limit'])('a %s of 0 means what it does without the scope', async (method) => {
    const found = async (posts) => ids(await posts.createQueryBuilder('p')[method](0).getMany());
    expect(await found(sorted())).toEqual(await found(db.posts));
  });

  test("the caller's load of that list has the order too, after the caller's own", async () => {
    const options = { relations: { comments: true }, take: 2 };
    expect(lists(await sorted().find({ ...options, order }))).toEqual(['1:2,1', '2:4']);
    const own = { ...order, comments: { id: 'ASC' } };
    expect(lists(await sorted().find({ ...options, order: own }))).toEqual(['1:1,2', '2:4']);
  });
});

describe('a scope that limits', () => {
  test('or joins, works with any order that the caller could use without it', async () => {
    const byAuthor = query()
      .scoped('topTwo')
      .scopeRelation('author', (r) => r.unscoped().withDeleted())
      .innerJoin('p.author', 'x')
      .orderBy('x.name', 'DESC');
    expect(idsInOrder(await byAuthor.getMany())).toEqual([6, 4]);
    const nearest = query().scoped('withComments').orderBy('ABS(p.views - 160)').take(2);
    expect(idsInOrder(await nearest.getMany())).toEqual([4, 2]);
  });

  test('counts entities, not joined rows', async () => {
    const first = scoped((qb, alias) => qb.orderBy(`${alias}.id`).limit(2));
    expect(related(await first.find({ relations: { comments: true } }), 'comments')).toEqual({
      1: [1, 2],
      2: [4],
    });
  });

  test("gives way to the caller's limit", async () => {
    expect(idsInOrder(await db.posts.scoped('topTwo').find({ take: 3 }))).toEqual([6, 2, 4]);
    expect(idsInOrder(await query().scoped('topTwo').limit(1).getMany())).toEqual([6]);
    expect(idsInOrder(await query().scoped('topTwo').select('p.id', 'id').getRawMany())).toEqual([
      6, 2,
    ]);
  });
});

describe('a scope that selects', () => {
  test('adds columns', async () => {
    const doubled = scoped((qb, alias) =>
      qb.addSelect(`${alias}.views * 2`, 'twice').orderBy('twice', 'DESC'),
    );
    const { raw } = await doubled.createQueryBuilder('p').getRawAndEntities();
    expect(raw.map(({ twice }) => Number(twice))).toEqual([520, 400, 300, 20]);
    expect(await doubled.createQueryBuilder('p').select('p.id', 'id').getRawOne()).toEqual({
      id: 6,
    });
  });

  test('narrows them, unless the caller chose some', async () => {
    const brief = scoped((qb, alias) => qb.select([`${alias}.id`, `${alias}.views`]));
    expect({ ...(await brief.findOneBy({ id: 1 })) }).toEqual({ id: 1, views: 10 });
    const chosen = await brief.findOne({ where: { id: 1 }, select: { id: true, status: true } });
    expect({ ...chosen }).toEqual({ id: 1, status: 'published' });
  });

  test('loads relation ids', async () => {
    const withIds = scoped((qb, alias) =>
      qb.loadRelationIdAndMap(`${alias}.tagIds`, `${alias}.tags`),
    );
    expect((await withIds.findOneBy({ id: 1 })).tagIds).toEqual([1]);
  });
});

describe('a scope that chooses scopes', () => {
  test('adds named ones and lifts default ones', async () => {
    expect(ids(await db.posts.scoped('drafts').find())).toEqual([3]);
    expect(
      idsInOrder(await scoped((qb) => qb.scoped('popular', { min: 200 }).scoped('newest')).find()),
    ).toEqual([6, 2]);
  });

  test('shows deleted rows', async () => {
    expect(await scoped((qb) => qb.withDeleted()).count()).toBe(5);
    expect(ids(await scoped((qb) => qb.onlyDeleted()).find())).toEqual([5]);
  });

  test('is refused if it calls itself', async () => {
    const name = adHoc(Post, (qb) => qb.scoped(name));
    await refused(() => db.posts.scoped(name).find(), 'UNSUPPORTED_SCOPE', 'circle');
  });
});

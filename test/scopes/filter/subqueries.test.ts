import { SelectQueryBuilder } from 'typeorm';
import { runWithContext } from 'typeorm-scopekit';
import { expect, test } from 'vitest';
import { adHoc, Author, Comment, Post, useBlog } from '../../support/schemas/blog.js';
import { ids, refused } from '../../support/database.js';

const db = useBlog();
const query = (alias = 'p') => db.source.createQueryBuilder(Post, alias);
const postIds = (qb) => qb.select('inside.id', 'id').from(Post, 'inside');

test('a subquery in WHERE', async () => {
  const posts = query()
    .unscoped()
    .where((qb) => `p.id NOT IN ${postIds(qb.subQuery()).getQuery()}`);
  expect(ids(await posts.getMany())).toEqual([3]);
});

test('a subquery pasted with getSql()', async () => {
  const posts = query().unscoped().where('p.id > :id', { id: 1 });
  posts.andWhere(`p.id IN ${postIds(posts.subQuery()).getSql()}`);
  expect(ids(await posts.getMany())).toEqual([2, 4, 6]);
});

test('a subquery in FROM, JOIN and SELECT', async () => {
  const id = db.source.driver.escape('id');
  const from = db.source.createQueryBuilder().select(`s.${id}`, 'id').from(postIds, 's');
  expect(ids(await from.getRawMany())).toEqual([1, 2, 4, 6]);

  const popular = (qb) => postIds(qb).scoped('popular');
  expect(ids(await query().unscoped().innerJoin(popular, 's', `s.${id} = p.id`).getMany())).toEqual(
    [2, 4, 6],
  );

  const comments = (qb) => qb.select('COUNT(*)').from(Comment, 'c').where('c.postId = p.id');
  const row = await query().select('p.id').addSelect(comments, 'n').where('p.id = 1').getRawOne();
  expect(Number(row.n)).toBe(2);
});

test('whereExists', async () => {
  const comments = db.comments.createQueryBuilder('c').where('c.postId = p.id');
  expect(ids(await query().whereExists(comments).getMany())).toEqual([1, 2]);
  const all = comments.clone().unscoped();
  expect(ids(await query().whereExists(all).getMany())).toEqual([1, 2, 4]);
});

test('builders pasted together keep their own values, even clones of one another', async () => {
  const base = query('inside').select('inside.id');
  const over = (min) => base.clone().scoped('popular', { min });
  const [some, few] = [over(100), over(250)];
  const posts = query()
    .scoped('popular', { min: 160 })
    .setParameters(some.getParameters())
    .where(`p.id IN (${some.getQuery()}) AND p.id NOT IN (${few.getQuery()})`)
    .setParameters(few.getParameters());
  expect(ids(await posts.getMany())).toEqual([2]);
});

test('one builder pasted in two contexts keeps the values of each', async () => {
  let min;
  const inside = query('inside')
    .select('inside.id')
    .scoped(adHoc(Post, (qb, alias) => qb.where(`${alias}.views >= :min`, { min })));
  const posts = query();
  for (const [test, value] of [
    ['IN', 100],
    ['NOT IN', 250],
  ]) {
    min = value;
    runWithContext({}, () =>
      posts.andWhere(`p.id ${test} (${inside.getQuery()})`, inside.getParameters()),
    );
  }
  expect(ids(await posts.getMany())).toEqual([2, 4]);
});

test('the SQL of a clone fits the parameters of its original', async () => {
  const original = query().scoped('withComments').scoped('by', { name: 'ann' });
  const clone = original.clone().select('p.id', 'id');
  const rows = await new SelectQueryBuilder(db.source)
    .from(`(${clone.getQuery()})`, 's')
    .setParameters(original.getParameters())
    .getRawMany();
  expect(ids(rows)).toEqual([1, 2]);
});

test('SQL pasted without its parameters is refused', async () => {
  const posts = query()
    .unscoped()
    .where(`p.id NOT IN (${query('i').select('i.id').getQuery()})`);
  await refused(() => posts.getMany(), 'MISSING_SCOPE_PARAMETERS', 'setParameters');
});

test('a common table expression, also under take with a join', async () => {
  const popular = query('inside').select('inside.id', 'id').scoped('popular', { min: 160 });
  const posts = query()
    .unscoped()
    .addCommonTableExpression(popular, 'popular')
    .where('p.id IN (SELECT id FROM popular)');
  expect(ids(await posts.getMany())).toEqual([2, 6]);
  expect(await posts.getCount()).toBe(2);
  expect(ids(await posts.leftJoinAndSelect('p.tags', 't').take(1).getMany())).toEqual([2]);

  const plain = db.source
    .createQueryBuilder()
    .addCommonTableExpression(popular, 'popular')
    .from('popular', 'x');
  expect(ids(await plain.getRawMany())).toEqual([2, 6]);
});

test("a subquery in a scope obeys its own entity's scopes, whatever the caller's alias", async () => {
  const written = adHoc(Author, (qb, alias) => {
    const posts = qb.subQuery().select('1').from(Post, 'p').where(`p.authorId = ${alias}.id`);
    return qb.where(`EXISTS ${posts.getQuery()}`);
  });
  for (const alias of ['a', 'p']) {
    expect(ids(await db.authors.scoped(written).createQueryBuilder(alias).getMany())).toEqual([1]);
  }
});

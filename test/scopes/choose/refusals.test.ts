import { Brackets, In, IsNull, Not } from 'typeorm';
import { DefaultScopes, ScopekitError, Scopes, withoutScopes } from 'typeorm-scopekit';
import { describe, expect, test } from 'vitest';
import { adHoc, Post, useBlog } from '../../support/schemas/blog.js';
import { ids, refused } from '../../support/database.js';

const db = useBlog();
const find = (body) => db.posts.scoped(adHoc(Post, body)).find();

describe('an unknown name', () => {
  test('is refused at once, with the nearest one', async () => {
    const error = await refused(() => db.posts.scoped('populr'), 'UNKNOWN_SCOPE');
    expect(error).toBeInstanceOf(ScopekitError);
    expect(error.message).toMatch('Post has no named scope "populr". Did you mean "popular"?');
    await refused(() => Post.unscoped('Published'), 'UNKNOWN_SCOPE', 'Did you mean "published"?');
    await refused(() => db.posts.createQueryBuilder().scoped('newest', 'x'), 'UNKNOWN_SCOPE');
    await refused(
      () => withoutScopes(['activ'], () => {}),
      'UNKNOWN_SCOPE',
      'Did you mean "active"?',
    );
  });

  test.each(
    ['constructor', '__proto__', '', 'x'.repeat(1e6)].map((name) => [name.slice(0, 12), name]),
  )('such as "%s"', async (_, name) => {
    const error = await refused(() => db.posts.scoped(name), 'UNKNOWN_SCOPE');
    expect(error.message.length).toBeLessThan(1000);
  });

  test('of the other kind says so', async () => {
    await refused(() => db.posts.scoped('published'), 'UNKNOWN_SCOPE', 'is a default scope');
    await refused(() => db.posts.unscoped('popular'), 'UNKNOWN_SCOPE', 'is a named scope');
  });
});

test('arguments of the wrong kind are refused', async () => {
  await refused(() => db.posts.scoped('popular', 5), 'INVALID_ARGUMENT');
  await refused(() => db.posts.scoped(['popular']), 'INVALID_ARGUMENT');
  await refused(() => db.posts.unscoped(undefined), 'INVALID_ARGUMENT');
  await refused(() => withoutScopes('published', () => {}), 'INVALID_ARGUMENT');
  await refused(() => db.source.createQueryBuilder().scoped('popular'), 'UNSUPPORTED_QUERY');
  expect(await db.posts.scoped('popular', undefined).count()).toBe(3);
});

test.each([
  ['a property', { views: undefined }],
  ['a relation', { author: { id: undefined } }],
  ['an operator', { views: Not(undefined) }],
  ['a list', { views: In([1, undefined]) }],
  ['a parameter', (qb, alias, { min }) => qb.where(`${alias}.views > :min`, { min })],
  ['an object condition', (qb) => qb.andWhere([{ id: 1 }, { views: undefined }])],
  ['brackets', (qb) => qb.where(new Brackets((inner) => inner.where({ views: undefined })))],
  ['find options', (qb) => qb.setFindOptions({ where: { views: undefined } })],
  ['a whole condition', (qb) => qb.where(undefined)],
])('undefined in %s is refused', async (_, body) => {
  await refused(() => find(body), 'UNDEFINED_IN_SCOPE', /Scope "adHoc\d+" of Post/);
});

test('what TypeORM would drop from a condition is enforced', async () => {
  expect(await find([])).toEqual([]);
  expect(await find((qb) => qb.where([]))).toEqual([]);
  expect(await find({ views: null })).toEqual([]);
  expect(await find({ author: null })).toEqual([]);
  expect(await find((qb) => qb.where({ deletedAt: null, views: Not(IsNull()) }))).toHaveLength(4);
  expect(ids(await find({ author: 3 }))).toEqual([4]);
  expect(ids(await find({ author: db.authors.create({ id: 1, name: 'stale' }) }))).toEqual([1, 2]);
  await refused(() => find({ author: {} }), 'UNSUPPORTED_SCOPE', 'empty condition for "author"');
  await refused(() => find({ comments: [] }), 'UNSUPPORTED_SCOPE', 'empty condition');
});

test('an async scope is refused', async () => {
  await refused(() => find(async (qb) => qb), 'ASYNC_SCOPE');
  await refused(() => find(() => Promise.reject(new Error('late'))), 'ASYNC_SCOPE');
});

test('a scope whose work would be lost is refused', async () => {
  await refused(() => find(() => ({ id: 1 })), 'UNSUPPORTED_SCOPE', 'returned something other');
  await refused(() => find((qb) => qb.clone().where({ id: 1 })), 'UNSUPPORTED_SCOPE');
  await refused(() => find((qb) => qb.addFrom('tag', 't')), 'UNSUPPORTED_SCOPE', 'from()');
  await refused(() => find((qb) => qb.distinctOn(['x'])), 'UNSUPPORTED_SCOPE', 'distinctOn()');
  expect(await find((qb) => void qb.where({ id: 1 }))).toHaveLength(1);
});

test('a bad declaration is refused where it is made', async () => {
  class Draft {}
  await refused(() => Scopes({ a: 'id = 1' })(Draft), 'INVALID_DECLARATION', 'Draft: scope "a"');
  await refused(() => DefaultScopes({ a: undefined })(Draft), 'INVALID_DECLARATION');
  await refused(() => DefaultScopes([{ id: 1 }])(Draft), 'INVALID_DECLARATION');
  await refused(() => Scopes({ a: {} })(undefined), 'INVALID_ARGUMENT');
  await refused(() => Scopes({ popular: {} })(Post), 'INVALID_DECLARATION', 'declared twice');
});

test("text in a scope's arguments stays text", async () => {
  for (const name of ["ann' OR '1'='1", ':name', ':scopekit_0', '$1 ?', 'a.name']) {
    expect(
      await db.posts.scoped('by', { name }).find({ relations: { tags: true }, take: 1 }),
    ).toEqual([]);
  }
});

import { Column, DataSource, Entity, In, MoreThan, PrimaryColumn } from 'typeorm';
import { DefaultScopes, scopeRepository, withoutScopes } from 'typeorm-scopekit';
import { describe, expect, test } from 'vitest';
import { adHoc, Comment, Post, useBlog } from '../../support/schemas/blog.js';
import {
  database,
  insertRows,
  isTypeorm1,
  refused,
  tableRows,
  useDatabase,
} from '../../support/database.js';

const db = useBlog({ reset: true });
const anyPost = { id: MoreThan(0) };
const whose = async (column, test) =>
  (await tableRows(db.source, 'post', 'id', column))
    .filter(([, value]) => test(value))
    .map(([id]) => id);
const marked = () => whose('view_count', (views) => views >= 1000);
const deleted = () => whose('deletedAt', Boolean);

// Post 3 is a draft. Post 5 is deleted, which is no scope, so TypeORM still updates it.
test.each([
  ['a repository', () => db.source.getRepository(Post).update(anyPost, { views: 1000 })],
  ['a manager, by keys', () => db.source.manager.update(Post, [1, 2, 3, 4, 5, 6], { views: 1000 })],
  ['the name of the table', () => db.source.manager.update('post', anyPost, { views: 1000 })],
  ['increment', () => Post.getRepository().increment(anyPost, 'views', 1000)],
  ['decrement', () => db.posts.decrement(anyPost, 'views', -1000)],
  ['no criteria', () => db.source.createQueryBuilder().update(Post, { views: 1000 }).execute()],
  [
    'an OR',
    () =>
      db.posts
        .createQueryBuilder('p')
        .update({ views: 1000 })
        .where('id = 3')
        .orWhere('id <> 3')
        .execute(),
  ],
])('an update by %s obeys the default scopes', async (_, update) => {
  await update();
  expect(await marked()).toEqual([1, 2, 4, 5, 6]);
});

test('so do delete and softDelete, and they report what they changed', async () => {
  expect((await db.comments.delete([2, 3])).affected).toBe(1);
  expect(await tableRows(db.source, 'comment', 'id')).toEqual([1, 3, 4, 5, 6]);
  await db.posts.softDelete({ id: In([2, 3]) });
  expect(await deleted()).toEqual([2, 5]);
});

test('restore ignores the ordinary default scopes, but not a named one', async () => {
  await db.posts.unscoped().softDelete([1, 3]);
  await db.posts.scoped('popular', { min: 400 }).restore(anyPost);
  expect(await deleted()).toEqual([1, 3]);
  await db.posts.restore(3);
  expect(await deleted()).toEqual([1]);
});

describe('the choices of a handle or a builder', () => {
  const set = { views: 1000 };
  test.each([
    [
      'named scopes',
      () => db.posts.scoped('popular', { min: 200 }).update(anyPost, set),
      [2, 5, 6],
    ],
    ['a class', () => Post.scoped('extremes').update(anyPost, set), [1, 5, 6]],
    ['increment', () => db.posts.scoped('drafts').increment(anyPost, 'views', 1000), [3]],
    ['unscoped', () => db.posts.unscoped().update(3, set), [3]],
    ['withoutScopes', () => withoutScopes(() => db.posts.update(3, set)), [3]],
    ['onlyDeleted', () => db.posts.onlyDeleted().update(anyPost, set), [5]],
    ['a scope that joins', () => db.posts.scoped('commented').update(anyPost, set), [1, 2]],
    ['its joined scopes', () => db.posts.scoped('by', { name: 'cy' }).update(anyPost, set), []],
    ['the filter alone', () => db.posts.scoped('topTwo', 'withComments').update([1, 3], set), [1]],
    [
      'a builder that names its entity again',
      () => Post.createQueryBuilder('p').scoped('drafts').update(Post).set(set).execute(),
      [3],
    ],
  ])('%s', async (_, update, expected) => {
    await update();
    expect(await marked()).toEqual(expected);
  });

  test('hold for a delete', async () => {
    await db.comments.scoped('from', { id: 1 }).delete({ id: MoreThan(0) });
    await db.comments
      .scoped('from', { id: 2 })
      .createQueryBuilder()
      .delete()
      .from(Comment)
      .execute();
    expect(await tableRows(db.source, 'comment', 'id')).toEqual([2, 3, 4, 6]);
  });

  test('are refused by clear(), which cannot obey them', async () => {
    await refused(() => db.comments.scoped('from', { id: 1 }).clear(), 'UNSUPPORTED_QUERY');
    expect(await tableRows(db.source, 'comment', 'id')).toHaveLength(6);
    await db.comments.clear();
    expect(await tableRows(db.source, 'comment', 'id')).toEqual([]);
  });
});

test("a scope's text and parameters mean in a write what they mean in a read", async () => {
  const name = adHoc(Post, (qb, alias) =>
    qb.where(`${alias}.id = :id AND length('a views b') = 9`, { id: 2 }),
  );
  const builder = db.posts.scoped(name).createQueryBuilder().update({ views: 1000 });
  await builder.where('id > :id', { id: 0 }).execute();
  expect(await marked()).toEqual([2]);
});

test.runIf(isTypeorm1)('TypeORM still refuses empty criteria', async () => {
  await expect(db.posts.createQueryBuilder().delete().where({}).execute()).rejects.toThrow('Empty');
  expect(await tableRows(db.source, 'post', 'id')).toHaveLength(6);
});

test.runIf(database === 'mysql')(
  'for MySQL, a scope reads the written table as a derived one',
  async () => {
    const source = await new DataSource({ ...db.options, type: 'mysql' }).initialize();
    try {
      await scopeRepository(source, Post).scoped('commented').update(anyPost, { views: 1000 });
      expect(db.statements.at(-1)).toContain('IN (SELECT * FROM (SELECT DISTINCT');
      expect(await marked()).toEqual([1, 2]);
    } finally {
      await source.destroy();
    }
  },
);

describe('writes: false', () => {
  @DefaultScopes({ shown: { shown: true } }, { writes: false })
  @Entity('note')
  class Note {
    @PrimaryColumn('int') id;
    @Column('boolean') shown;
  }
  const notes = useDatabase([Note], {
    seed: (source) => insertRows(source, 'note', [{ id: 1, shown: false }]),
  });

  test('leaves a default scope out of writes', async () => {
    expect(await notes.source.manager.count(Note)).toBe(0);
    await notes.source.manager.update(Note, 1, { shown: true });
    expect(await notes.source.manager.count(Note)).toBe(1);
  });
});

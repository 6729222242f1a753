import { scopeRepository } from 'typeorm-scopekit';
import { describe, expect, test } from 'vitest';
import { adHoc, Post, related, useBlog } from '../../support/schemas/blog.js';
import { ids, tableRows } from '../../support/database.js';
import { Article, Letter, usePress } from '../../support/schemas/press.js';

describe('a scope that loads a relation', () => {
  const db = useBlog();
  const scoped = (body) => db.posts.scoped(adHoc(Post, body));

  test("gives way to the caller's own load of the same relation", async () => {
    const post = await db.posts
      .scoped('withComments')
      .findOne({ where: { id: 1 }, relations: { comments: { author: true } } });
    expect(related(post.comments, 'author')).toEqual({ 1: 2, 2: null });
  });

  test("a list holds only what the caller's own join of it finds", async () => {
    const posts = await db.posts
      .scoped('withComments')
      .createQueryBuilder('p')
      .leftJoinAndSelect('p.comments', 'own', 'own.id = 2')
      .whereInIds([1, 2])
      .orderBy('p.id')
      .getMany();
    expect(posts.map(({ comments }) => ids(comments))).toEqual([[2], []]);
  });

  test.each(['join', 'query'])(
    'two loads of a to-one relation add up, and the one that chooses columns holds: %s',
    async (relationLoadStrategy) => {
      const withProfile = scoped((qb, alias) =>
        qb.leftJoinAndSelect(`${alias}.author`, 'a').leftJoinAndSelect('a.profile', 'ap'),
      );
      const { author } = await withProfile.findOne({
        where: { id: 1 },
        relationLoadStrategy,
        relations: { author: { posts: true } },
      });
      expect([author.profile.id, ids(author.posts)]).toEqual([1, [1, 2]]);

      const select = { id: true, author: { id: true } };
      const chosen = await withProfile.findOne({
        where: { id: 1 },
        relationLoadStrategy,
        select,
        relations: { author: true },
      });
      expect({ ...chosen.author }).toEqual({ id: 1, profile: { id: 1, open: true } });

      const withName = scoped((qb, alias) =>
        qb.leftJoin(`${alias}.author`, 'a').addSelect(['a.id', 'a.name']),
      );
      const named = await withName.findOne({
        where: { id: 1 },
        relationLoadStrategy,
        relations: { author: { profile: true } },
      });
      expect({ ...named.author }).toEqual({ id: 1, name: 'ann', profile: { id: 1, open: true } });
    },
  );

  test.each(['join', 'query'])(
    'two loads add up at each level of to-one relations: %s',
    async (relationLoadStrategy) => {
      const { author } = await scoped((qb, alias) =>
        qb
          .leftJoinAndSelect(`${alias}.author`, 'a')
          .leftJoinAndSelect('a.profile', 'ap')
          .leftJoinAndSelect('ap.author', 'again')
          .leftJoinAndSelect('a.posts', 'few', 'few.id = 2'),
      ).findOne({
        where: { id: 1 },
        relationLoadStrategy,
        relations: { author: { profile: true, posts: true } },
      });
      expect([author.profile.author.name, ids(author.posts)]).toEqual(['ann', [1, 2]]);
    },
  );

  test.each([undefined, { id: true, author: { id: true } }])(
    'entities with the same related row keep what the scope loaded for each, selecting %j',
    async (select) => {
      const posts = await scoped((qb, alias) =>
        qb
          .leftJoinAndSelect(`${alias}.author`, 'a')
          .leftJoinAndSelect('a.posts', 'other', `other.id <> ${alias}.id`),
      ).find({
        where: [{ id: 1 }, { id: 2 }],
        order: { id: 'ASC' },
        select,
        relations: { author: true },
        relationLoadStrategy: 'query',
      });
      expect(posts.map(({ author }) => ids(author.posts))).toEqual([[2], [1]]);
    },
  );

  test("a to-one relation obeys the condition of the caller's join, whatever columns the scope chose", async () => {
    const posts = await scoped((qb, alias) =>
      qb.leftJoin(`${alias}.author`, 'a').addSelect(['a.id', 'a.name']),
    )
      .createQueryBuilder('c')
      .leftJoinAndSelect('c.author', 'own', "own.name <> 'ann'")
      .getMany();
    expect(related(posts, 'author')).toEqual({ 1: null, 2: null, 4: null, 6: null });
  });

  test('of two scopes that load a list, the one that says more fills it, in either order', async () => {
    const load = (condition) => (qb, alias) =>
      qb.leftJoinAndSelect(`${alias}.comments`, 'c', condition);
    const plain = adHoc(Post, load());
    const second = adHoc(Post, load('c.id = 2'));
    const deep = adHoc(Post, (qb, alias) => load()(qb, alias).leftJoinAndSelect('c.author', 'ca'));
    const authors = async (names) =>
      related((await db.posts.scoped(...names).findOneBy({ id: 1 })).comments, 'author');
    for (const names of [
      [plain, deep],
      [deep, plain],
    ])
      expect(await authors(names)).toEqual({ 1: 2, 2: null });
    for (const names of [
      [plain, second],
      [second, plain],
      [second, deep],
      [deep, second],
    ])
      expect(Object.keys(await authors(names))).toEqual(['2']);
  });
});

describe.each(['join', 'query'])('with the strategy %s', (relationLoadStrategy) => {
  const db = usePress();
  const scoped = (entity, body) => scopeRepository(db.source, entity).scoped(adHoc(entity, body));

  test('a part of a row that the caller asked for has its key, so saving it adds no row', async () => {
    const articles = scoped(Article, (qb, alias) =>
      qb.leftJoin(`${alias}.writer`, 'w').addSelect('w.name'),
    );
    const article = await articles.findOne({
      where: { id: 1 },
      relations: { writer: true },
      relationLoadStrategy,
    });
    expect({ ...article.writer }).toEqual({ id: 1, name: 'ann' });
    await articles.save(article);
    expect(await tableRows(db.source, 'writer', 'id')).toEqual([1, 2]);
    expect(await tableRows(db.source, 'article', 'id', 'writerId')).toEqual([[1, 1]]);
  });

  test('an embedded or a lazy relation below the two loads is kept', async () => {
    const { article } = await scoped(Letter, (qb, alias) =>
      qb
        .leftJoinAndSelect(`${alias}.article`, 'a')
        .leftJoinAndSelect('a.desk.editor', 'e')
        .leftJoinAndSelect('a.checker', 'c'),
    ).findOne({ where: { id: 1 }, relations: { article: true }, relationLoadStrategy });
    db.statements.length = 0;
    expect([article.desk.editor.name, (await article.checker).name]).toEqual(['bob', 'bob']);
    expect(db.statements).toEqual([]);
  });
});

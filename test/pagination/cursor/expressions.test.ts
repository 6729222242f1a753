import { Column, Entity, ManyToOne, OneToMany, PrimaryColumn, VirtualColumn } from 'typeorm';
import { cursorPaginate, iterate, paginate, Scopes } from 'typeorm-scopekit';
import { expect, test } from 'vitest';
import { database, idsInOrder, refused, useDatabase } from '../../support/database.js';

const on = (choices) => choices[database];

@Scopes({
  near: (qb, alias, { to }) =>
    qb.addSelect(`ABS(${alias}.views - :to)`, 'gap').setParameter('to', to).orderBy('gap'),
})
@Entity('article')
class Article {
  @PrimaryColumn('int') id;
  @Column('varchar', { nullable: true }) title;
  @Column('int') views;
  @Column('bigint') big;
  @Column(on({ postgres: 'real', mysql: 'float', sqlite: 'real' })) score;
  @Column(on({ postgres: 'timestamptz', mysql: 'datetime', sqlite: 'datetime' })) seen;
  @VirtualColumn('int', {
    query: (alias) => `SELECT COUNT(*) FROM note WHERE note.article = ${alias}.id`,
  })
  noted;
  @OneToMany(() => Note, (note) => note.owner) notes;
}

@Entity('note')
class Note {
  @PrimaryColumn('int') id;
  @Column('int') article;
  @ManyToOne(() => Article, (article) => article.notes) owner;
}

const TITLES = ['b', 'B', null, "it's", 'a cat', 'Cat cat', 'É', '', null, '10', '9', 'a'];

const db = useDatabase([Article, Note], {
  async seed(source) {
    const articles = TITLES.map((title, index) => ({
      id: index + 1,
      title,
      views: (index * 5) % 4,
      big: String(2n ** 60n + BigInt(index % 5)),
      score: (index % 3) / 10 + 0.1,
      seen: new Date(Date.UTC(2024, 0, 1 + (index % 4))),
    }));
    await source.manager.insert(Article, articles);
    const notes = [1, 1, 1, 2, 2, 5, 7, 7].map((id, index) => ({
      id: index + 1,
      article: id,
      owner: { id },
    }));
    await source.manager.insert(Note, notes);
    if (database === 'mysql') await source.query('CREATE FULLTEXT INDEX words ON article (title)');
  },
});

const articles = (alias = 'a') => db.source.manager.createQueryBuilder(Article, alias);
const sorted = (sql, direction, nulls) =>
  articles().addSelect(sql, 'sorted').orderBy('sorted', direction, nulls);

async function expectWalk(builder) {
  const expected = idsInOrder((await paginate(builder, { limit: 100 })).items);
  const [forwards, backwards, walked] = [[], [], []];
  for (let info = { hasNextPage: true }; info.hasNextPage;) {
    const page = await cursorPaginate(builder, { first: 2, after: info.endCursor });
    forwards.push(...idsInOrder(page.items));
    info = page.pageInfo;
  }
  for (let info = { hasPreviousPage: true }; info.hasPreviousPage;) {
    const page = await cursorPaginate(builder, { last: 5, before: info.startCursor });
    backwards.unshift(...idsInOrder(page.items));
    info = page.pageInfo;
  }
  for await (const { id } of iterate(builder, { batchSize: 3 })) walked.push(id);
  expect({ forwards, backwards, walked }).toEqual({
    forwards: expected,
    backwards: expected,
    walked: expected,
  });
  return expected;
}

test.each([
  'LOWER(a.title)',
  "COALESCE(a.title, 'now()')",
  'LENGTH(a.title)',
  'a.big + 1',
  'a.views / 3.0',
  'a.score * 3',
  'COALESCE(a.score, NULL)',
  'a.views > 1',
  'COALESCE(a.seen, a.seen)',
  'DATE(a.seen)',
  "CASE WHEN a.views = 0 THEN NULL ELSE 'x' END",
  on({
    postgres: "ts_rank(to_tsvector('simple', a.title), to_tsquery('simple', :word))",
    mysql: 'MATCH (a.title) AGAINST (:word)',
    sqlite: '1.0 / (1 + instr(a.title, :word))',
  }),
])('a walk by %s meets each row once, in order', async (sql) => {
  for (const direction of ['ASC', 'DESC'])
    expect(await expectWalk(sorted(sql, direction).setParameter('word', 'cat'))).toHaveLength(12);
});

test('the order is that of the values', async () => {
  const byLength = sorted('LENGTH(a.title)', 'DESC', 'NULLS LAST').where('a.id NOT IN (7)');
  expect(await expectWalk(byLength)).toEqual([6, 5, 4, 10, 12, 11, 2, 1, 8, 9, 3]);
});

test('so it does beside joins, after a column, by a virtual column and by a scope', async () => {
  const filtered = sorted('LOWER(a.title)')
    .innerJoin('a.notes', 'n')
    .leftJoinAndSelect('a.notes', 'l');
  expect(await expectWalk(filtered)).toHaveLength(4);
  await expectWalk(articles().orderBy('a.views', 'DESC').addOrderBy('LOWER(a.title)'));
  expect((await expectWalk(articles().orderBy('a.noted', 'DESC'))).slice(0, 4)).toEqual([
    1, 7, 2, 5,
  ]);
  expect((await expectWalk(articles().scoped('near', { to: 2 }))).slice(0, 3)).toEqual([3, 7, 11]);
  const notes = db.source.manager.createQueryBuilder(Note, 'n').leftJoin('n.owner', 'o');
  expect(await expectWalk(notes.orderBy('LENGTH(o.title)', 'DESC'))).toHaveLength(8);
});

test('its cursor has version 1, and is tied to the expression and its values but not to the alias', async () => {
  const near = (to, alias) => articles(alias).scoped('near', { to });
  const after = (await cursorPaginate(near(2), { first: 2 })).pageInfo.endCursor;
  expect([...Buffer.from(after, 'base64url').subarray(0, 2)]).toEqual([1, 0]);
  expect(idsInOrder((await cursorPaginate(near(2, 'b'), { first: 1, after })).items)).toEqual([11]);
  for (const other of [near(3), sorted('a.views + 0')])
    await refused(() => cursorPaginate(other, { after }), 'INVALID_CURSOR');
});

test.each([
  on({ postgres: 'RANDOM()', mysql: 'RAND(7)', sqlite: 'random()' }),
  on({ postgres: 'now() - a.seen', mysql: 'NOW() - a.seen', sqlite: "julianday('now') - a.views" }),
  on({
    postgres: 'age(a.seen)',
    mysql: 'UNIX_TIMESTAMP() - a.views',
    sqlite: 'unixepoch() - a.views',
  }),
  on({ postgres: 'gen_random_uuid()', mysql: 'UUID()', sqlite: 'randomblob(4)' }),
  'CURRENT_DATE > a.seen',
  'RANK() OVER (ORDER BY a.views)',
])('%s is refused', async (sql) => {
  await refused(
    () => cursorPaginate(sorted(sql)),
    'UNSUPPORTED_QUERY',
    /on "sorted".*numbered pages/,
  );
  await refused(() => iterate(sorted(sql)).next(), 'UNSUPPORTED_QUERY');
});

test('so are a position, a to-many value and a type without an order', async () => {
  const many = sorted('n.id + 1').leftJoin('a.notes', 'n');
  await refused(() => cursorPaginate(many), 'UNSUPPORTED_QUERY', 'several values');
  await refused(() => cursorPaginate(articles().orderBy('2')), 'UNSUPPORTED_QUERY', 'a position');
  const odd = on({ postgres: 'ARRAY[a.id]', mysql: 'POINT(a.id, 1)' });
  if (odd) await refused(() => cursorPaginate(sorted(odd)), 'UNSUPPORTED_QUERY', 'whose type is');
});

test.runIf(database === 'postgres')("an app's function counts as it is declared", async () => {
  await db.owner.query(
    'CREATE FUNCTION twice(int) RETURNS int LANGUAGE sql AS $$ SELECT $1 * 2 $$',
  );
  await refused(() => cursorPaginate(sorted('twice(a.views)')), 'UNSUPPORTED_QUERY', 'VOLATILE');
  await db.owner.query('ALTER FUNCTION twice IMMUTABLE');
  expect(await expectWalk(sorted('twice(a.views)'))).toHaveLength(12);
});

test("MariaDB's JSON_EXTRACT, which it compares without its quotes, loses no row", async ({
  skip,
}) => {
  skip(db.source.options.type !== 'mariadb');
  const quoted = sorted("JSON_EXTRACT(JSON_OBJECT('v', a.title), '$.v')");
  expect(await expectWalk(quoted)).toHaveLength(12);
});

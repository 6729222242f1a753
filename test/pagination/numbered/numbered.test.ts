import { In } from 'typeorm';
import { paginate, paginateRaw } from 'typeorm-scopekit';
import { describe, expect, test } from 'vitest';
import { related } from '../../support/schemas/blog.js';
import { database, ids, idsInOrder, refused } from '../../support/database.js';
import { Album, allPages, Track, useMusic } from '../../support/schemas/music.js';

const db = useMusic({ cache: true });
const pagesOf = (source, options) => allPages((page) => paginate(source, { ...options, ...page }));

test('each entity comes once with all its joined rows, and the builder is not changed', async () => {
  const builder = db
    .withAlbums()
    .leftJoinAndSelect('a.genres', 'g')
    .orderBy('a.name')
    .addOrderBy('al.year', 'DESC');
  const before = builder.getQueryAndParameters();
  const artists = await pagesOf(builder);
  expect(idsInOrder(artists)).toEqual([2, 3, 1, 4, 5]);
  expect([idsInOrder(artists[2].albums), ids(artists[2].genres)]).toEqual([
    [2, 3, 1],
    [1, 2],
  ]);
  expect(builder.getQueryAndParameters()).toEqual(before);
});

describe.each([
  ['alone', () => db.query()],
  ['with a to-many join', () => db.withAlbums()],
])('a sort, %s', (_, query) => {
  test.each([
    [
      'on ties, which the key breaks in the last direction',
      (qb) => qb.orderBy('a.rank', 'DESC', 'NULLS LAST'),
      [4, 1, 3, 5, 2],
    ],
    ['with NULLs first', (qb) => qb.orderBy('a.rank', 'ASC', 'NULLS FIRST'), [2, 5, 3, 1, 4]],
    ['with NULLs last', (qb) => qb.orderBy('a.rank', 'ASC', 'NULLS LAST'), [3, 1, 4, 2, 5]],
    ['on an unselected column', (qb) => qb.orderBy('a.fee'), [3, 5, 4, 2, 1]],
    ['on an expression', (qb) => qb.orderBy('LENGTH(a.name)', 'DESC'), [5, 4, 1, 3, 2]],
    [
      'on one with a parameter',
      (qb) => qb.orderBy('CASE WHEN a.id = :first THEN 0 ELSE 1 END').setParameter('first', 4),
      [4, 1, 2, 3, 5],
    ],
    [
      'on a selection',
      (qb) => qb.addSelect('a.fee % 30', 'restFee').orderBy('restFee'),
      [4, 2, 3, 1, 5],
    ],
    [
      'on a list in one text',
      (qb) => qb.orderBy('a.id % 2 DESC, COALESCE(a.fee, 0)'),
      [3, 5, 1, 4, 2],
    ],
    ['on a virtual column', (qb) => qb.orderBy('a.countdown'), [5, 4, 3, 2, 1]],
    [
      'on a to-one relation',
      (qb) => qb.leftJoin('a.label', 'l').orderBy('l.name', 'ASC', 'NULLS LAST'),
      [2, 5, 1, 4, 3],
    ],
    ['of a distinct query', (qb) => qb.distinct().orderBy('a.name'), [2, 3, 1, 4, 5]],
  ])('%s', async (_, sort, expected) => {
    expect(idsInOrder(await pagesOf(sort(query())))).toEqual(expected);
  });
});

test("a sort on a to-many column uses each entity's least or greatest value", async () => {
  const by = async (key, direction) =>
    idsInOrder(await pagesOf(db.withAlbums().orderBy(key, direction, 'NULLS LAST')));
  expect(await by('al.year', 'ASC')).toEqual([2, 1, 4, 3, 5]);
  expect(await by('al.year', 'DESC')).toEqual([1, 2, 3, 4, 5]);
  expect(await by('al.live', 'ASC')).toEqual([1, 3, 4, 2, 5]);
  expect(await by('al.year % 100', 'DESC')).toEqual([4, 1, 2, 3, 5]);
  const found = await pagesOf(db.artists, {
    where: { id: In([1, 2]) },
    order: { albums: { year: 'ASC' } },
  });
  expect(idsInOrder(found)).toEqual([2, 1]);
});

test('a random order gives each entity once', async () => {
  const random = database === 'mysql' ? 'RAND()' : 'RANDOM()';
  const builder = () => db.query().innerJoinAndSelect('a.albums', 'al');
  for (const sorted of [
    builder().orderBy(random),
    builder().addSelect(random, 'luck').orderBy('luck'),
    builder().orderBy('al.live').addOrderBy(random),
  ]) {
    const { items, meta } = await paginate(sorted);
    expect([ids(items), meta.totalItems]).toEqual([[1, 2, 3, 4], 4]);
    const part = await paginate(sorted, { limit: 3 });
    expect([new Set(ids(part.items)).size, part.meta.totalItems]).toEqual([3, 4]);
  }
});

test('an order is read as the database reads it, or refused', async () => {
  const builder = () => db.query().innerJoinAndSelect('a.albums', 'al');
  const sorted =
    database === 'postgres'
      ? builder().orderBy('ARRAY[0, (0 - al.year)]')
      : builder().addSelect('al.year', 'made').orderBy('0 - made');
  expect(idsInOrder(await pagesOf(sorted))).toEqual([1, 2, 3, 4]);
  const window = db.withAlbums().orderBy('COUNT(*) OVER (PARTITION BY a.id)');
  expect(idsInOrder(await pagesOf(window))).toEqual([3, 4, 5, 2, 1]);
  await refused(() => paginate(builder().orderBy('2')), 'UNSUPPORTED_QUERY', 'position 2');
});

test("with several of them, each entity's first row decides", async () => {
  const builder = db
    .withAlbums()
    .where('a.id < 3')
    .orderBy('al.live', 'DESC')
    .addOrderBy('al.id', 'ASC');
  expect(idsInOrder(await pagesOf(builder))).toEqual([1, 2]);
  builder.orderBy('al.year > 1999', 'DESC').addOrderBy('al.year', 'ASC');
  expect(idsInOrder(await pagesOf(builder))).toEqual([1, 2]);
});

test('composite keys (1, 11) and (11, 1) are two', async () => {
  const builder = db.source
    .createQueryBuilder(Track, 't')
    .innerJoinAndSelect('t.album', 'al')
    .innerJoinAndSelect('al.tracks', 'other');
  const tracks = await pagesOf(builder);
  expect(
    tracks.map(({ albumId, number, album }) => [albumId, number, album.tracks.length]),
  ).toEqual([
    [1, 1, 2],
    [1, 11, 2],
    [2, 1, 1],
    [11, 1, 1],
  ]);
});

describe('a filter on a join', () => {
  test('of the find options chooses entities, and does not trim their rows', async () => {
    const artists = await pagesOf(db.artists, {
      where: { genres: { id: 1 } },
      relations: { genres: true },
    });
    expect(related(artists, 'genres')).toEqual({ 1: [1, 2], 4: [1] });
  });

  test.each([
    ['a condition', (qb) => qb.where('al.year > 1999').orWhere('a.id = 5')],
    ['a column without its alias', (qb) => qb.where('year > 1999')],
    ['an inner join below a left one', (qb) => qb.innerJoin('al.tracks', 't')],
    ["another join's condition", (qb) => qb.innerJoin(Track, 't', 't.albumId = al.id')],
    ['a junction table', (qb) => qb.leftJoin('a.genres', 'g').where(`a_g.genreId = 2`)],
  ])('of a builder means what it means unpaged: %s', async (_, filter) => {
    const builder = filter(db.withAlbums());
    expect(related(await pagesOf(builder), 'albums')).toEqual(
      related(await builder.getMany(), 'albums'),
    );
  });
});

test('entities may be grouped, and sorted by an aggregate', async () => {
  const builder = db
    .query()
    .leftJoin('a.albums', 'al')
    .addSelect('COUNT(al.id)', 'n')
    .groupBy('a.id')
    .having('COUNT(al.id) > 0')
    .orderBy('n', 'DESC');
  expect(idsInOrder(await pagesOf(builder))).toEqual([1, 2, 4, 3]);
});

test("the pages stay inside the query's own limit", async () => {
  expect(idsInOrder(await pagesOf(db.withAlbums().skip(1).take(3)))).toEqual([2, 3, 4]);
  expect(idsInOrder(await pagesOf(db.artists, { skip: 3, take: 1 }))).toEqual([4]);
});

test('find options narrow a builder, and their order replaces its own', async () => {
  const builder = db.query().where('a.id = 1').orWhere('a.id > 2').orderBy('a.id');
  const artists = await pagesOf(builder, {
    where: { rank: 2 },
    order: { fee: 'ASC' },
    relations: { albums: true },
  });
  expect([idsInOrder(artists), related(artists, 'albums')]).toEqual([
    [4, 1],
    { 1: [1, 2, 3], 4: [12] },
  ]);
});

test('the key need not be selected, and relations may load by queries', async () => {
  const named = await pagesOf(
    db.query().select(['a.name', 'al.year']).leftJoin('a.albums', 'al').orderBy('a.fee'),
  );
  expect(named.map(({ name, albums }) => `${name} ${albums.length}`)).toEqual([
    'bb 1',
    'eeeee 0',
    'dddd 1',
    'a 2',
    'ccc 3',
  ]);
  const queried = await pagesOf(db.artists, {
    relations: { albums: true },
    relationLoadStrategy: 'query',
  });
  expect(queried.map(({ albums }) => albums.length)).toEqual([3, 2, 1, 1, 0]);
});

test('under one cache id, each page has its own entry', async () => {
  const builder = db.withAlbums().cache('artists', 60_000);
  expect(idsInOrder(await pagesOf(builder))).toEqual([1, 2, 3, 4, 5]);
  db.statements.length = 0;
  expect(idsInOrder(await pagesOf(builder))).toEqual([1, 2, 3, 4, 5]);
  expect(db.statements.filter((sql) => !sql.includes('query-result-cache'))).toEqual([]);
});

describe('the total', () => {
  const counts = () => db.statements.filter((sql) => sql.includes('COUNT('));

  test('and the keys are found without the joins that only load', async () => {
    const albums = db.source.getRepository(Album);
    const { meta } = await paginate(albums, {
      limit: 2,
      relations: { tracks: true, artist: { genres: true } },
    });
    expect([meta.totalItems, db.statements.map((sql) => sql.includes('JOIN'))]).toEqual([
      7,
      [false, true, false],
    ]);
  });

  test('is not counted if the page gives it', async () => {
    expect((await db.artists.paginate({ limit: 5 })).meta).toMatchObject({
      totalItems: 5,
      hasNextPage: false,
    });
    expect((await db.artists.paginate({ page: 2, limit: 3 })).meta).toMatchObject({
      totalItems: 5,
      totalPages: 2,
    });
    expect((await db.artists.paginate({ where: { id: 9 } })).meta).toMatchObject({
      totalItems: 0,
      totalPages: 0,
    });
    expect(counts()).toEqual([]);
  });

  test('may be left out', async () => {
    const page = (number) =>
      paginate(db.withAlbums(), { page: number, limit: 1, count: 'none', route: '/a' });
    const { items, meta, links } = await page(4);
    expect([ids(items), meta.totalItems, meta.hasNextPage, links.next, links.last]).toEqual([
      [4],
      undefined,
      true,
      '/a?page=5&limit=1',
      '',
    ]);
    expect([(await page(5)).meta.hasNextPage, counts()]).toEqual([false, []]);
  });

  test('may be estimated where there is a planner, and then says so', async () => {
    if (database !== 'sqlite')
      await db.source.query(`ANALYZE ${database === 'mysql' ? 'TABLE ' : ''}artist`);
    const { meta } = await paginate(db.withAlbums().where('a.id > :id', { id: 0 }), {
      limit: 2,
      count: 'estimate',
    });
    expect(meta).toMatchObject({ totalItems: 5, hasNextPage: true });
    expect([meta.estimated, counts().length]).toEqual(
      database === 'sqlite' ? [undefined, 1] : [true, 0],
    );
    expect((await db.artists.paginate({ count: 'estimate' })).meta).not.toHaveProperty('estimated');
    await refused(() => db.artists.paginate({ count: false }), 'INVALID_ARGUMENT', 'count');
  });
});

describe('raw rows', () => {
  const albums = () => db.query().innerJoin('a.albums', 'al');
  const rowsOf = async (builder) =>
    (await allPages((page) => paginateRaw(builder, page))).map((row) =>
      Object.values(row).map(Number).join(' '),
    );

  test.each([
    [
      'joined',
      () => albums().select('a.id', 'a').addSelect('al.id', 'b').orderBy('a.id', 'DESC'),
      ['4 12', '3 11', '2 5', '2 4', '1 3', '1 2', '1 1'],
    ],
    [
      'grouped',
      () => albums().select('a.id', 'a').addSelect('COUNT(*)', 'n').groupBy('a.id').orderBy('n'),
      ['3 1', '4 1', '2 2', '1 3'],
    ],
    [
      'with a HAVING',
      () => albums().select('MAX(al.year)', 'y').groupBy('a.id').having('COUNT(*) < :n', { n: 3 }),
      ['2010', '2005', '1995'],
    ],
    ['distinct', () => albums().select('a.fee', 'fee').distinct(), ['10', '30', '40', '50']],
    ['distinct by name', () => albums().select('DISTINCT a.fee', 'fee'), ['10', '30', '40', '50']],
    ['of one summary', () => albums().select('SUM(al.id)', 'total'), ['38']],
    [
      'of a subquery',
      () =>
        db.source
          .createQueryBuilder()
          .select('x.n', 'n')
          .from((qb) => qb.select('al.id', 'n').from(Album, 'al').where('al.id < 4'), 'x')
          .orderBy('x.n'),
      ['1', '2', '3'],
    ],
  ])('%s', async (_, builder, expected) => {
    expect(await rowsOf(builder())).toEqual(expected);
  });

  test.runIf(database === 'postgres')('with subtotals', async () => {
    const builder = albums().select('a.id', 'a').addSelect('COUNT(*)', 'n').groupBy('ROLLUP(a.id)');
    expect(await rowsOf(builder)).toEqual(['1 3', '2 2', '3 1', '4 1', '0 7']);
  });

  test.runIf(database === 'postgres')('or entities, with DISTINCT ON', async () => {
    const latest = () =>
      db.source
        .createQueryBuilder(Album, 'al')
        .distinctOn(['al.artist'])
        .orderBy('al.artist')
        .addOrderBy('al.year', 'DESC');
    expect(await rowsOf(latest().select('al.id', 'id'))).toEqual(['2', '5', '11', '12']);
    expect(idsInOrder(await pagesOf(latest()))).toEqual([2, 5, 11, 12]);
  });
});

describe('links', () => {
  const links = async (options) => (await db.artists.paginate({ limit: 2, ...options })).links;

  test('lead to the pages that exist', async () => {
    expect(await links({})).toBeUndefined();
    expect(await links({ page: '2', route: 'http://example.com/a' })).toEqual({
      first: 'http://example.com/a?limit=2',
      previous: 'http://example.com/a?page=1&limit=2',
      next: 'http://example.com/a?page=3&limit=2',
      last: 'http://example.com/a?page=3&limit=2',
    });
    expect(await links({ route: '/a', where: { id: 9 } })).toEqual({
      first: '/a?limit=2',
      previous: '',
      next: '',
      last: '',
    });
  });

  test("keep the route's own query string, as text", async () => {
    const route = '/a?page=7&tag[]=x%26y&q=<b> "é" 5%&tag[]=z&limit=9#top';
    const { next } = await links({ route });
    expect(next).toBe('/a?tag[]=x%26y&q=%3Cb%3E%20%22%C3%A9%22%205%25&tag[]=z&page=2&limit=2#top');
    const routingLabels = { pageLabel: 'page[number]', limitLabel: 'per' };
    expect((await links({ route: '/a?page%5Bnumber%5D=1&page=x', routingLabels })).next).toBe(
      '/a?page=x&page%5Bnumber%5D=2&per=2',
    );
  });
});

test('a second root repeats no entity', async () => {
  const builder = db.query().addFrom(Album, 'x').where('x.year > a.fee + 1980');
  expect(idsInOrder(await pagesOf(builder))).toEqual([3, 4, 5]);
});

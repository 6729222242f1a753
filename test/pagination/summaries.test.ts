import { paginate, cursorPaginate, Scopes } from 'typeorm-scopekit';
import { applyQuery, paginateQuery } from 'typeorm-scopekit/query';
import { describe, expect, test } from 'vitest';
import { database, ids, idsInOrder, refused } from '../support/database.js';
import { related } from '../support/schemas/blog.js';
import { Album, allCursorPages, allPages, Artist, useMusic } from '../support/schemas/music.js';

Scopes({ withGenres: (qb, alias) => qb.leftJoinAndSelect(`${alias}.genres`, 'scoped') })(Artist);

const db = useMusic();
const pagesOf = (source, options) => allPages((page) => paginate(source, { ...options, ...page }));
const rules = { include: ['albums', 'genres', 'label'], sort: ['label.name', 'albums.year'] };

describe('a grouped builder', () => {
  const counted = () =>
    db
      .query()
      .innerJoin('a.albums', 'al')
      .addSelect('COUNT(al.id)', 'a_fee')
      .groupBy('a.id')
      .having('COUNT(al.id) < 4')
      .orderBy('a_fee', 'DESC')
      .addOrderBy('a.id');
  const counts = (artists) => artists.map(({ id, fee }) => [id, Number(fee)]);
  const COUNTS = [
    [1, 3],
    [2, 2],
    [3, 1],
    [4, 1],
  ];
  const GENRES = { 1: [1, 2], 2: [2], 3: [], 4: [1] };

  test.each([
    [
      'relations',
      () =>
        pagesOf(counted(), { relations: { genres: true, label: true, albums: { tracks: true } } }),
    ],
    [
      'include',
      () =>
        allPages((page) => paginateQuery(counted(), { ...page, include: 'genres,albums' }, rules)),
    ],
    ['applyQuery', () => applyQuery(counted(), 'include=genres,label', rules).getMany()],
    [
      'a page of applyQuery',
      () => applyQuery(counted(), 'include=genres&limit=4', rules).getMany(),
    ],
    ['a scope', () => pagesOf(counted().scoped('withGenres'))],
    ['a scope, under a limit', () => counted().scoped('withGenres').limit(4).getMany()],
  ])('loads whole lists and keeps its counts, with %s', async (_, load) => {
    const artists = await load();
    expect([counts(artists), related(artists, 'genres')]).toEqual([COUNTS, GENRES]);
  });

  test.each(['', 'limit=1', 'limit=1&include=genres'])(
    'is counted with its HAVING after applyQuery: %j',
    async (input) => {
      const builder = applyQuery(counted().andHaving('COUNT(al.id) > 1'), input, rules);
      const [[first], total] = await builder.getManyAndCount();
      expect([first.id, total, await builder.getCount()]).toEqual([1, 2, 2]);
    },
  );

  test('keeps its counts under a filter or a sort on a relation', async () => {
    const filtered = await pagesOf(counted(), {
      where: { genres: [{ id: 1 }, { id: 2 }] },
      relations: { genres: true },
    });
    expect([counts(filtered), related(filtered, 'genres')]).toEqual([
      [
        [1, 3],
        [2, 2],
        [4, 1],
      ],
      { 1: [1, 2], 2: [2], 4: [1] },
    ]);
    const sorted = (sort) =>
      allPages((page) => paginateQuery(counted().where('a.id <> 3'), { ...page, sort }, rules));
    expect(counts(await sorted('label.name'))).toEqual([
      [2, 2],
      [1, 3],
      [4, 1],
    ]);
    expect(counts(await sorted('-albums.year'))).toEqual([
      [1, 3],
      [2, 2],
      [4, 1],
    ]);
  });

  // PostgreSQL and MySQL refuse such groups themselves.
  test('whose groups hold several entities counts them all, and takes no list', async ({
    skip,
  }) => {
    skip(['postgres', 'mysql'].includes(db.options.type));
    const byLabel = () =>
      db.query().addSelect('COUNT(*)', 'a_fee').groupBy('a.label').having('COUNT(*) > 1');
    expect((await pagesOf(byLabel())).map(({ fee }) => Number(fee))).toEqual([2, 2]);
    await refused(
      () => paginate(byLabel(), { relations: { albums: true } }),
      'UNSUPPORTED_QUERY',
      /Artist\.albums.*primary key/,
    );
  });
});

describe.runIf(database === 'postgres')('a builder with DISTINCT ON', () => {
  const earliest = (order = 'al.year') =>
    db.source
      .createQueryBuilder(Album, 'al')
      .distinctOn(['al.artist'])
      .orderBy('al.artist')
      .addOrderBy(order);
  const albumRules = { include: ['tracks'], sort: ['year'] };
  const tracks = (albums) => albums.map(({ id, tracks }) => [id, tracks.length]);

  test.each([
    ['relations', () => pagesOf(earliest(), { relations: { tracks: true } })],
    ['applyQuery', () => applyQuery(earliest(), 'include=tracks', albumRules).getMany()],
    [
      'cursors',
      () =>
        allCursorPages((page) =>
          cursorPaginate(earliest(), {
            ...page,
            relations: { tracks: true },
            order: { id: 'ASC' },
          }),
        ),
    ],
  ])('loads whole lists of the rows that it chose, with %s', async (_, load) => {
    expect(tracks(await load())).toEqual([
      [1, 2],
      [4, 0],
      [11, 1],
      [12, 0],
    ]);
  });

  test('chooses by its own order, however the pages are sorted', async () => {
    const expected = [11, 12, 1, 4];
    expect(idsInOrder(await pagesOf(earliest(), { order: { year: 'DESC' } }))).toEqual(expected);
    expect(idsInOrder(await applyQuery(earliest(), 'sort=-year', albumRules).getMany())).toEqual(
      expected,
    );
  });

  test('that chooses at random fills its page', async () => {
    for (let round = 0; round < 5; round++) {
      const { items } = await paginate(earliest('RANDOM()'), {
        relations: { tracks: true, artist: true },
      });
      expect(ids(items.map(({ artist }) => artist))).toEqual([1, 2, 3, 4]);
    }
  });

  test('on a joined list loads only the rows that it chose, on any page', async () => {
    const builder = () =>
      db
        .withAlbums()
        .distinctOn(['al.live'])
        .where('al.id > 0')
        .orderBy('al.live')
        .addOrderBy('al.year');
    const artists = await allPages((page) => paginate(builder(), page), 1);
    expect(related(artists, 'albums')).toEqual({ 1: [1], 2: [4] });
    const filter = { where: { genres: { id: 2 } }, relations: { genres: true } };
    await refused(() => paginate(builder(), filter), 'UNSUPPORTED_QUERY', '"genres"');
    await refused(
      () => paginate(builder().groupBy('a.id'), { relations: { genres: true } }),
      'UNSUPPORTED_QUERY',
      'subquery',
    );
  });
});

test('a value from a window over several entities is refused where a page would change it', async () => {
  const ranked = (builder, window) =>
    builder.addSelect(`ROW_NUMBER() OVER (${window})`, 'a_fee').orderBy('a.id');
  expect(
    (await pagesOf(ranked(db.query(), 'ORDER BY a.id DESC'))).map(({ fee }) => Number(fee)),
  ).toEqual([5, 4, 3, 2, 1]);
  await refused(
    () => paginate(ranked(db.withAlbums(), 'ORDER BY a.id')),
    'UNSUPPORTED_QUERY',
    '"a_fee"',
  );
  await refused(
    () => cursorPaginate(ranked(db.query(), 'ORDER BY a.id')),
    'UNSUPPORTED_QUERY',
    '"a_fee"',
  );
  const own = db.withAlbums().addSelect('COUNT(al.id) OVER (PARTITION BY a.id)', 'a_fee');
  expect((await pagesOf(own)).map(({ fee }) => Number(fee))).toEqual([3, 2, 1, 1, 0]);
});

test.each([
  ['groups', (qb) => qb.groupBy('a.id')],
  ['distinct', (qb) => qb.distinct(true)],
])("the rule `fields` keeps a scope's relation on a builder with %s", async (_, shape) => {
  const { items } = await paginateQuery(shape(db.query()).scoped('withGenres'), 'limit=2', {
    fields: ['name'],
  });
  expect([items.map(({ name, rank }) => [name, rank]), related(items, 'genres')]).toEqual([
    [
      ['ccc', undefined],
      ['a', undefined],
    ],
    { 1: [1, 2], 2: [2] },
  ]);
});

test.each([
  ['a list', () => db.withAlbums().where('al.id > 0').orderBy('al.year'), [2, 1, 4, 3]],
  ['an expression', () => db.query().orderBy('LENGTH(a.name)', 'DESC'), [5, 4, 1, 3, 2]],
  [
    'an aggregate',
    () => db.query().innerJoin('a.albums', 'al').groupBy('a.id').orderBy('MAX(al.year)'),
    [4, 3, 2, 1],
  ],
])('the pages of applyQuery add up in the order of %s', async (_, builder, expected) => {
  const artists = [];
  for (const number of [1, 2, 3]) {
    const input = { include: 'genres', page: { number, size: 2 } };
    artists.push(...(await applyQuery(builder(), input, rules).getMany()));
  }
  expect(idsInOrder(artists)).toEqual(expected);
  expect(related(artists, 'genres')).toMatchObject({ 1: [1, 2], 2: [2], 3: [], 4: [1] });
});

test.runIf(database === 'postgres')(
  'a page of applyQuery has the rows that distinctOn chooses',
  async () => {
    const latest = db.source
      .createQueryBuilder(Album, 'al')
      .distinctOn(['al.artistId'])
      .orderBy('al.artistId')
      .addOrderBy('al.year', 'DESC');
    expect(await applyQuery(latest.clone(), '', {}).getCount()).toBe(4);
    applyQuery(latest, 'include=artist&limit=3', { include: ['artist'] });
    const [albums, total] = await latest.getManyAndCount();
    expect([idsInOrder(albums), total]).toEqual([[2, 5, 11], 4]);
  },
);

import fc from 'fast-check';
import { paginate } from 'typeorm-scopekit';
import { paginateQuery } from 'typeorm-scopekit/query';
import { expect, test } from 'vitest';
import { database, emptyTables, ids, idsInOrder, insertRows } from '../support/database.js';
import { Artist, useMusic } from '../support/schemas/music.js';

const db = useMusic({ seed: undefined });
const isPostgres = database === 'postgres';

const JOINS = {
  none: (qb) => qb,
  left: (qb) => qb.leftJoin('a.albums', 'al'),
  inner: (qb) => qb.innerJoin('a.albums', 'al', 'al.year > 1'),
  leftLoaded: (qb) => qb.leftJoinAndSelect('a.albums', 'al'),
  innerLoaded: (qb) => qb.innerJoinAndSelect('a.albums', 'al'),
};
const rowsOf = (join) => (join === 'none' ? 'a.id' : 'al.id');
const distinctOn = (qb, key, join) =>
  qb.distinctOn([key]).orderBy(key).addOrderBy(rowsOf(join), 'DESC').addOrderBy('a.id + 0');
// `a_fee` is how TypeORM is made to load a computed value into an entity.
const counted = (qb, join) => qb.addSelect(`COUNT(${rowsOf(join)})`, 'a_fee').groupBy('a.id');
const SUMMARIES = {
  none: (qb) => qb,
  distinct: (qb) => qb.distinct(),
  grouped: counted,
  having: (qb, join) => counted(qb, join).having(`COUNT(${rowsOf(join)}) < 3`),
  ...(isPostgres && {
    onKey: (qb, join) => distinctOn(qb, 'a.id', join),
    onColumn: (qb, join) => distinctOn(qb, 'a.name', join),
    onJoined: (qb, join) => distinctOn(qb, join === 'none' ? 'a.rank' : 'al.year', join),
  }),
};
const RANDOM = database === 'mysql' ? 'RAND()' : 'RANDOM()';
const ORDERS = ['a.name', 'a.id % 2', 'a.name DESC, a.id % 3', 'COALESCE(al.year, 0)', RANDOM];

const small = fc.integer({ min: 1, max: 3 });
const artist = fc.record({
  name: fc.constantFrom('a', 'b', 'c'),
  rank: small,
  years: fc.array(small, { maxLength: 3 }),
  genres: fc.subarray([1, 2, 3]),
  isHeld: fc.boolean(),
});
const shape = fc
  .record({
    join: fc.constantFrom(...Object.keys(JOINS)),
    summary: fc.oneof(fc.constant('none'), fc.constantFrom(...Object.keys(SUMMARIES))),
    order: fc.constantFrom(...ORDERS),
    direction: fc.constantFrom('ASC', 'DESC'),
    adds: fc.constantFrom('nothing', 'relations', 'include'),
    skipsLocked: database === 'sqlite' ? fc.constant(false) : fc.boolean(),
    size: small,
  })
  .filter(({ join, summary, order }) => {
    const isGrouped = /grouped|having/.test(summary);
    if (isGrouped && join.endsWith('Loaded')) return false;
    return !order.includes('al.') || (join !== 'none' && !isGrouped);
  });

async function store(artists) {
  await emptyTables(db.owner);
  await insertRows(db.source, 'genre', [{ id: 1 }, { id: 2 }, { id: 3 }]);
  for (const [id, { name, rank, years, genres }] of artists.entries()) {
    await insertRows(db.source, 'artist', [{ id, name, chart_rank: rank, fee: 0 }]);
    const albums = years.map((year, index) => ({ id: id * 3 + index, artistId: id, year }));
    await insertRows(
      db.source,
      'album',
      albums.map((album) => ({ ...album, live: false })),
    );
    await insertRows(
      db.source,
      'artist_genre',
      genres.map((genreId) => ({ artistId: id, genreId })),
    );
  }
}

function build(manager, { join, summary, order, direction, skipsLocked }, { isPaged }) {
  const builder = SUMMARIES[summary](JOINS[join](manager.createQueryBuilder(Artist, 'a')), join);
  // The database refuses to sort distinct rows by what they do not hold, which pages can.
  if (summary === 'distinct' && !isPaged) builder.distinct(false);
  if (!summary.startsWith('on')) builder.orderBy(order, direction).addOrderBy('a.id');
  if (skipsLocked && summary === 'none')
    builder
      .setLock('pessimistic_write', undefined, isPostgres ? ['a'] : undefined)
      .setOnLocked('skip_locked');
  return builder;
}

const contents = ({ id, fee, albums }) => ({ id, fee, albums: albums && ids(albums) });

async function check(manager, artists, shape) {
  const { summary, order, adds, skipsLocked } = shape;
  const unpaged = await build(manager, shape, { isPaged: false }).getMany();
  const isRandom = order === RANDOM && !summary.startsWith('on');
  const builder = build(manager, shape, { isPaged: true });
  const load = (page, limit) =>
    adds === 'include'
      ? paginateQuery(builder, { page, limit, include: 'genres' }, { include: ['genres'] })
      : paginate(builder, {
          page,
          limit,
          relations: adds === 'relations' ? { genres: true } : undefined,
        });

  // Each page of a random order is shuffled anew, so there one page has to hold all.
  const size = isRandom ? Math.max(unpaged.length, 1) : shape.size;
  const pages = [await load(1, size)];
  while (pages.at(-1).meta.hasNextPage && pages.length < 20)
    pages.push(await load(pages.length + 1, size));
  const items = pages.flatMap((page) => page.items);

  const inOrder = (rows) => (isRandom ? rows.toSorted((a, b) => a.id - b.id) : rows);
  expect(inOrder(items).map(contents)).toEqual(inOrder(unpaged).map(contents));
  if (adds !== 'nothing')
    expect(items.map(({ genres }) => ids(genres))).toEqual(
      idsInOrder(items).map((id) => artists[id].genres),
    );
  for (const [index, { items, meta }] of pages.entries()) {
    expect(items).toHaveLength(Math.min(size, unpaged.length - index * size));
    // Only a lock could tell which of the rows after a page are held.
    if (!(skipsLocked && summary === 'none' && meta.hasNextPage))
      expect(meta.totalItems).toBe(unpaged.length);
  }
}

test('the pages of a builder with joins, groups, locks and expressions add up to its query', async () => {
  const property = fc.asyncProperty(
    fc.array(artist, { minLength: 2, maxLength: 7, size: 'max' }),
    fc.array(shape, { minLength: 12, maxLength: 12 }),
    async (artists, shapes) => {
      await store(artists);
      if (database === 'sqlite') {
        for (const each of shapes) await check(db.source.manager, artists, each);
        return;
      }
      await db.source.transaction(async (other) => {
        for (const [id, { isHeld }] of artists.entries())
          if (isHeld) await other.query(`SELECT id FROM artist WHERE id = ${id} FOR UPDATE`);
        for (const each of shapes) await db.source.transaction((own) => check(own, artists, each));
      });
    },
  );
  await fc.assert(property, { seed: 16, numRuns: 12 });
});

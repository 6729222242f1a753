import { cursorPaginate, iterate, patchSelectQueryBuilder, toConnection } from 'typeorm-scopekit';
import { describe, expect, test } from 'vitest';
import { related } from '../../support/schemas/blog.js';
import { database, idsInOrder, insertRows, refused } from '../../support/database.js';
import { Album, allCursorPages, Track, useMusic } from '../../support/schemas/music.js';

const db = useMusic({ reset: true });
const walk = (source, options) =>
  allCursorPages((page) => cursorPaginate(source, { ...options, ...page }));
const page = (options) => db.artists.cursorPaginate(options);

test.each([
  [undefined, [1, 2, 3, 4, 5]],
  [{ rank: { direction: 'DESC', nulls: 'LAST' } }, [4, 1, 3, 5, 2]],
  [{ rank: { direction: 'ASC', nulls: 'LAST' }, fee: 'DESC' }, [3, 1, 4, 2, 5]],
  [{ rank: 'ASC' }, database === 'postgres' ? [3, 1, 4, 2, 5] : [2, 5, 3, 1, 4]],
  [{ label: { name: { direction: 'DESC', nulls: 'FIRST' } }, id: 'ASC' }, [3, 1, 4, 2, 5]],
])('the order %j is walked in both directions, with all joined rows', async (order, expected) => {
  expect(idsInOrder(await walk(db.artists, { order }))).toEqual(expected);
  const artists = await walk(db.artists, { order, relations: { albums: true } });
  expect(idsInOrder(artists)).toEqual(expected);
  expect(related(artists, 'albums')).toEqual({ 1: [1, 2, 3], 2: [4, 5], 3: [11], 4: [12], 5: [] });
});

test("a builder's order, filter and composite key", async () => {
  const builder = db
    .withAlbums()
    .where('al.year < 2001')
    .orWhere('a.id = 5')
    .orderBy('a.name', 'DESC');
  expect(idsInOrder(await walk(builder))).toEqual([5, 4, 1, 2]);
  const tracks = await walk(db.source.createQueryBuilder(Track, 't').orderBy('t.number', 'DESC'));
  expect(tracks.map(({ albumId, number }) => `${albumId}/${number}`)).toEqual([
    '1/11',
    '11/1',
    '2/1',
    '1/1',
  ]);
});

test('keys behind the primary key sort the loaded rows', async () => {
  const order = { id: 'DESC', albums: { year: 'DESC' } };
  const artists = await walk(db.artists, { order, relations: { albums: true } });
  expect([idsInOrder(artists), idsInOrder(artists[4].albums)]).toEqual([
    [5, 4, 3, 2, 1],
    [2, 3, 1],
  ]);
});

test("rows that come and go, the cursor's own too, move no other row", async () => {
  const order = { fee: 'DESC' };
  const first = await page({ order, first: 4 });
  await db.source.query('DELETE FROM artist WHERE id = 5');
  await insertRows(db.source, 'artist', [
    { id: 6, name: 'x', fee: 45 },
    { id: 7, name: 'y', fee: 15 },
  ]);
  const second = await page({ order, after: first.pageInfo.endCursor });
  expect([idsInOrder(first.items), idsInOrder(second.items)]).toEqual([
    [1, 2, 4, 5],
    [7, 3],
  ]);
});

test.each([
  ['a to-many column', () => db.withAlbums().orderBy('al.year'), '"al.year"'],
  ['groups', () => db.query().groupBy('a.id'), 'groupBy()'],
  ['a limit', () => db.query().take(3), 'limit'],
])('%s cannot be keyed, and is refused by name', async (_, builder, name) => {
  await refused(() => cursorPaginate(builder()), 'UNSUPPORTED_QUERY', name);
});

describe('a connection', () => {
  test.each([
    [{ first: 2 }, [1, 2], false, true],
    [{ first: '5' }, [1, 2, 3, 4, 5], false, false],
    [{ first: 0 }, [], false, true],
    [{ last: 2 }, [4, 5], true, false],
    [{ first: 2, after: 3 }, [4, 5], true, false],
    [{ after: 5 }, [], true, false],
    [{ before: 4, maxLimit: 2 }, [2, 3], true, true],
    [{ last: 9, before: 3 }, [1, 2], false, true],
    [{ after: 1, before: 5 }, [2, 3, 4], true, false],
    [{ first: 2, before: 4 }, [1, 2], false, true],
    [{ first: 3, before: 4 }, [1, 2, 3], false, false],
    [{ first: 2, after: 3, before: 4 }, [], true, false],
    [{ last: 2, after: 2 }, [4, 5], true, false],
    [{ last: 3, after: 2 }, [3, 4, 5], false, false],
    [{ first: 2, last: 3 }, [1, 2], true, true],
    [{ first: 2, last: 5 }, [1, 2], false, true],
    [{ last: 2, after: 1, before: 5 }, [3, 4], true, true],
    [{ first: 3, last: 2 }, [2, 3], true, true],
    [{ first: 9, maxLimit: 1, after: '', last: null }, [1], false, true],
  ])('follows Relay for %j', async (given, expected, hasPreviousPage, hasNextPage) => {
    const all = toConnection(await page()).edges;
    const cursor = (id) => id && all[id - 1].cursor;
    const connection = toConnection(
      await page({ ...given, after: cursor(given.after), before: cursor(given.before) }),
    );
    expect(connection).toEqual({
      edges: expected.map((id) => all[id - 1]),
      pageInfo: {
        hasPreviousPage,
        hasNextPage,
        startCursor: cursor(expected[0]) ?? null,
        endCursor: cursor(expected.at(-1)) ?? null,
      },
    });
  });

  test('may be made of mapped items, but not of a copied page', async () => {
    const original = await page({ first: 2 });
    const { edges } = toConnection({ ...original, items: original.items.map(({ name }) => name) });
    expect(edges[1]).toEqual({ node: 'a', cursor: original.pageInfo.endCursor });
    await refused(() => toConnection(structuredClone(original)), 'INVALID_ARGUMENT');
    await refused(() => page({ first: -1 }), 'INVALID_PAGINATION', '"first"');
  });
});

describe.each([undefined, 'secret'])('a cursor with the secret %s', (cursorSecret) => {
  const order = { name: 'ASC' };
  const cursor = async (options) =>
    (await page({ order, first: 2, cursorSecret, ...options })).pageInfo.endCursor;
  const isRefused = async (after, options) => {
    db.statements.length = 0;
    const error = await refused(
      () => page({ order, cursorSecret, after, ...options }),
      'INVALID_CURSOR',
      '"after"',
    );
    expect([error.status, db.statements]).toEqual([400, []]);
  };

  test('is URL-safe, and fits any filter and alias', async () => {
    const after = await cursor();
    expect(after).toMatch(/^[\w-]+$/);
    const builder = db.query().where('a.id <> 4').orderBy('a.name');
    expect(
      idsInOrder((await cursorPaginate(builder, { cursorSecret, after: ` ${after}\n` })).items),
    ).toEqual([1, 5]);
  });

  test('is refused if it is garbled, oversized or changed in any place', async () => {
    const valid = await cursor();
    const changed = [...valid].map(
      (letter, index) =>
        valid.slice(0, index) + (letter === 'A' ? 'B' : 'A') + valid.slice(index + 1),
    );
    for (const after of [
      'x',
      '%00',
      'AQ',
      'AQE',
      7,
      [valid],
      {},
      'A'.repeat(1e6),
      valid.slice(0, -2),
      `${valid}AA`,
      ...changed,
    ])
      await isRefused(after);
  });

  test('is refused for another order, entity or secret', async () => {
    await isRefused(await cursor(), { order: { name: 'DESC' } });
    await isRefused(await cursor({ cursorSecret: 'other' }));
    const { pageInfo } = await cursorPaginate(db.source.getRepository(Album), { cursorSecret });
    await isRefused(pageInfo.endCursor, { order: undefined });
  });
});

test('a secret hides the values, refuses plain cursors, and may be rotated', async () => {
  const options = { order: { name: 'DESC' }, first: 1 };
  const cursor = async (cursorSecret) =>
    (await page({ ...options, cursorSecret })).pageInfo.endCursor;
  const [plain, old] = [await cursor(undefined), await cursor('old')];
  expect([plain, old].map((text) => Buffer.from(text, 'base64url').includes('eeeee'))).toEqual([
    true,
    false,
  ]);
  await refused(() => page({ ...options, cursorSecret: 'old', after: plain }), 'INVALID_CURSOR');
  await refused(() => patchSelectQueryBuilder({ cursorSecret: '' }), 'INVALID_ARGUMENT');

  const { pageInfo } = await page({ ...options, cursorSecret: ['new', 'old'], after: old });
  expect(
    idsInOrder((await page({ ...options, cursorSecret: 'new', after: pageInfo.endCursor })).items),
  ).toEqual([1]);
});

test('cursors of version 1 still open', async () => {
  const options = {
    order: { rank: { direction: 'DESC', nulls: 'LAST' }, id: { direction: 'ASC', nulls: 'LAST' } },
    first: 1,
  };
  for (const [after, cursorSecret] of [
    ['AQAS-NI8Vpw9HFsiMiIsIjEiXQ', undefined],
    [
      'AQFlWbHdXGxIkZH7iJGLiMnFWcceBYzsoq7L3RcpYk7s2Qz3W6uqSu5IW3Ixv5cIrQjz3N2HWUIBL8Y5RE4',
      'pinned',
    ],
  ]) {
    expect(idsInOrder((await page({ ...options, cursorSecret, after })).items)).toEqual([4]);
  }
});

describe('iterate', () => {
  test('loads a batch at a time, and no more than the loop takes', async () => {
    const seen = [];
    for await (const { id, albums } of iterate(db.withAlbums().orderBy('a.fee'), {
      batchSize: 2,
    })) {
      if (seen.push([id, albums.length, db.statements.length]) === 3) break;
    }
    expect(seen).toEqual([
      [3, 1, 2],
      [5, 0, 2],
      [4, 1, 4],
    ]);
  });

  test('meets each row once while the loop changes and deletes them', async () => {
    const albums = db.source.getRepository(Album);
    await db.source.query('DELETE FROM track');
    const seen = [];
    for await (const album of iterate(albums, { where: { live: false }, batchSize: 1 })) {
      seen.push(album.id);
      await (album.id % 2
        ? albums.remove(album)
        : albums.save(Object.assign(album, { id: album.id, live: true })));
    }
    expect(seen).toEqual([1, 3, 11, 12]);
    await refused(
      () => db.artists.iterate({ batchSize: 0 }).next(),
      'INVALID_PAGINATION',
      'batchSize',
    );
  });
});

import fc from 'fast-check';
import { cursorPaginate, iterate, paginate } from 'typeorm-scopekit';
import { expect, test } from 'vitest';
import { related } from '../support/schemas/blog.js';
import { database, emptyTables, idsInOrder, insertRows } from '../support/database.js';
import { allCursorPages, allPages, useMusic } from '../support/schemas/music.js';

const db = useMusic({ seed: undefined });
const LABELS = [undefined, 'b', 'a', 'b'];

const small = fc.integer({ min: 1, max: 3 });
const artist = fc.record({
  name: fc.constantFrom('a', 'b', 'c'),
  rank: fc.option(small, { freq: 3 }),
  fee: small,
  label: fc.option(small, { freq: 3 }),
  years: fc.array(small, { maxLength: 3 }),
});
const VALUES = {
  'a.name': ({ name }) => name,
  'a.rank': ({ rank }) => rank,
  'a.fee': ({ fee }) => fee,
  'a.id': ({ id }) => id,
  'l.name': ({ label }) => LABELS[label] ?? null,
};
const order = fc.uniqueArray(
  fc.record({
    key: fc.constantFrom(...Object.keys(VALUES)),
    direction: fc.constantFrom('ASC', 'DESC'),
    nulls: fc.constantFrom(undefined, 'NULLS FIRST', 'NULLS LAST'),
  }),
  { selector: ({ key }) => key, maxLength: 4 },
);
const query = fc.record({
  order,
  size: fc.integer({ min: 1, max: 5 }),
  loads: fc.boolean(),
  year: fc.option(small, { freq: 2 }),
});

function comparing(keys) {
  const all = [...keys, { key: 'a.id', direction: keys.at(-1)?.direction ?? 'ASC' }];
  return (one, other) => {
    for (const { key, direction, nulls } of all) {
      const [a, b] = [VALUES[key](one), VALUES[key](other)];
      if (a === b) continue;
      const nullsFirst = nulls
        ? nulls === 'NULLS FIRST'
        : (direction === 'DESC') === (database === 'postgres');
      if (a === null || b === null) return (a === null) === nullsFirst ? -1 : 1;
      return a < b === (direction === 'ASC') ? -1 : 1;
    }
    return 0;
  };
}

test('the pages of every kind, in both directions, equal the unpaged query', async () => {
  const property = fc.asyncProperty(
    fc.array(artist, { maxLength: 12, size: 'max' }),
    fc.array(query, { minLength: 4, maxLength: 4 }),
    async (generated, queries) => {
      const artists = generated.map((row, id) => ({ ...row, id }));
      await emptyTables(db.owner);
      await insertRows(
        db.source,
        'label',
        [1, 2, 3].map((id) => ({ id, name: LABELS[id] })),
      );
      for (const { id, name, rank, fee, label, years } of artists) {
        await insertRows(db.source, 'artist', [
          { id, name, chart_rank: rank, fee, labelId: label },
        ]);
        await insertRows(
          db.source,
          'album',
          years.map((year, index) => ({ id: id * 3 + index, artistId: id, year, live: false })),
        );
      }

      for (const { order: keys, size, loads, year } of queries) {
        const builder = (loads ? db.withAlbums() : db.query()).leftJoin('a.label', 'l');
        if (year) builder.innerJoin('a.albums', 'f').where('f.year >= :year', { year });
        const unpaged = await builder.getMany();
        for (const { key, direction, nulls } of keys) builder.addOrderBy(key, direction, nulls);
        const expected = artists
          .filter(({ years }) => !year || years.some((one) => one >= year))
          .sort(comparing(keys));

        const iterated = [];
        for await (const row of iterate(builder, { batchSize: size })) iterated.push(row);
        const numbered = await allPages((page) => paginate(builder, page), size);
        for (const items of [
          numbered,
          await allCursorPages((page) => cursorPaginate(builder, page), size),
          iterated,
        ]) {
          expect(idsInOrder(items)).toEqual(idsInOrder(expected));
          expect(related(items, 'albums')).toEqual(related(unpaged, 'albums'));
        }
      }
    },
  );
  await fc.assert(property, { seed: 18, numRuns: 30 });
});

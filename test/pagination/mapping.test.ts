import {
  cursorPaginate,
  getContext,
  iterate,
  paginate,
  scopeRepository,
  toConnection,
} from 'typeorm-scopekit';
import { expect, test } from 'vitest';
import { refused } from '../support/database.js';
import { asSeller, Product, useProducts } from '../support/schemas/products.js';

const { db, products } = useProducts();

const doubled = () =>
  products()
    .createQueryBuilder('p')
    .addSelect('p.price * 2', 'twice')
    .where('p.price IS NOT NULL')
    .orderBy('twice', 'DESC');

async function all(iterator) {
  const items = [];
  for await (const item of iterator) items.push(item);
  return items;
}

const WAYS = {
  paginate: async (source, map) => (await paginate(source, { map })).items,
  cursorPaginate: async (source, map) => (await cursorPaginate(source, { map })).items,
  iterate: (source, map) => all(iterate(source, { map, batchSize: 3 })),
};

test.each(Object.entries(WAYS))('%s gives each entity its own first row', async (_, load) => {
  const map = ({ id }, { twice }) => [id, Number(twice)];
  const expected = [
    [1, 60],
    [4, 40],
    [6, 20],
    [3, 20],
  ];
  const joined = doubled().leftJoinAndSelect('p.reviews', 'r');
  await asSeller(async () => {
    expect(await load(doubled(), map)).toEqual(expected);
    expect(await load(joined, async (...args) => map(...args))).toEqual(expected);
    const worst = joined.addOrderBy('p.id', 'DESC').addOrderBy('r.stars');
    expect(await load(worst, (_, raw) => raw.r_stars)).toEqual([1, null, null, 1]);
    const [names] = await load(worst.select('p.id').addSelect('p.price * 2', 'twice'), (_, raw) =>
      Object.keys(raw),
    );
    expect(names).toEqual(['p_id', 'twice']);
    await refused(() => load(doubled(), 'twice'), 'INVALID_ARGUMENT', 'map');
  });
});

test('a repository maps too, and iterate does so in the context of its call', async () => {
  const repository = scopeRepository(db.source, Product);
  const options = { where: { id: 1 }, map: ({ name }) => [name, getContext().orgId] };
  expect((await asSeller(() => repository.paginate(options))).items).toEqual([['f', 1]]);
  expect(await all(asSeller(() => repository.iterate(options)))).toEqual([['f', 1]]);
});

test('mapped items keep their cursors, also equal ones and some of them', () =>
  asSeller(async () => {
    const cursorsOf = (page) => toConnection(page).edges.map(({ cursor }) => cursor);
    const plain = cursorsOf(await cursorPaginate(doubled()));
    expect(cursorsOf(await cursorPaginate(doubled(), { map: ({ price }) => price }))).toEqual(
      plain,
    );
    const page = await cursorPaginate(doubled(), { map: ({ id }) => ({ id }) });
    expect(cursorsOf({ ...page, items: page.items.slice(2) })).toEqual(plain.slice(2));
  }));

test('a window over several entities is right in a plain page, and refused where it would see one page', () =>
  asSeller(async () => {
    const ranked = doubled()
      .addSelect('ROW_NUMBER() OVER (ORDER BY p.id)', 'place')
      .orderBy('p.id');
    const map = (_, { place }) => Number(place);
    expect((await paginate(ranked, { map, limit: 2, page: 2 })).items).toEqual([3, 4]);
    await refused(() => cursorPaginate(ranked, { map }), 'UNSUPPORTED_QUERY', 'a window');
    const joined = ranked.leftJoinAndSelect('p.tags', 't');
    await refused(() => paginate(joined, { map }), 'UNSUPPORTED_QUERY', 'a window');
  }));

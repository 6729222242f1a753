import { FilterOperator, paginate as nestjsPaginate, PaginationType } from 'nestjs-paginate';
import { paginate, paginateRaw } from 'nestjs-typeorm-paginate';
import { scopeRepository } from 'typeorm-scopekit';
import { describe, expect, test } from 'vitest';
import { ids, idsInOrder, useDatabase } from '../support/database.js';
import { seedShop, shop, ShopShelf } from '../support/schemas/shop.js';
import { asOrg } from '../support/schemas/tenants.js';

const db = useDatabase(shop, { seed: seedShop });
const shelves = () => scopeRepository(db.source, ShopShelf);
const sources = [
  ["TypeORM's repository", () => db.source.getRepository(ShopShelf), [1, 2, 3]],
  ['a handle', () => shelves().scoped('late'), [2, 3]],
  [
    'a builder',
    () => shelves().createQueryBuilder('s').scoped('late').where('s.id < 3').orWhere('s.id > 2'),
    [2, 3],
  ],
];

describe('nestjs-paginate', () => {
  const config = {
    sortableColumns: ['id'],
    searchableColumns: ['shortName'],
    relations: { shelfItems: true },
    filterableColumns: { orgId: true, 'shelfItems.id': [FilterOperator.EQ] },
  };
  const page = (source, query, more) =>
    asOrg(1, () => nestjsPaginate({ path: '/', ...query }, source, { ...config, ...more }));

  test.each(sources)('pages and counts the rows of %s', async (_, source, expected) => {
    const { data, meta } = await page(source(), { limit: 2, search: 's' });
    expect([idsInOrder(data), meta.totalItems]).toEqual([expected.slice(0, 2), expected.length]);
  });

  test('its relations, filters and cursors see no hidden row', async () => {
    expect((await page(shelves(), {})).data.map(({ shelfItems }) => ids(shelfItems))).toEqual([
      [1, 2],
      [],
      [],
    ]);
    const filtered = async (filter) => ids((await page(shelves(), { filter })).data);
    expect(await filtered({ orgId: '$in:2,3' })).toEqual([]);
    expect(await filtered({ 'shelfItems.id': '$eq:2' })).toEqual([1]);
    expect(await filtered({ 'shelfItems.id': '$eq:3' })).toEqual([]);
    expect(await filtered({ 'shelfItems.id': '$eq:4' })).toEqual([]);
    // On MySQL its cursors fail beside a relation, also without this package.
    const relations = db.options.type === 'mysql' ? undefined : config.relations;
    const byCursor = await page(
      shelves(),
      {},
      { paginationType: PaginationType.CURSOR, relations },
    );
    expect(ids(byCursor.data)).toEqual([1, 2, 3]);
  });
});

describe('nestjs-typeorm-paginate', () => {
  test.each(sources)('pages and counts the rows of %s', async (_, source, expected) => {
    const { items, meta } = await asOrg(1, () => paginate(source(), { page: 1, limit: 10 }));
    expect([ids(items), meta.totalItems]).toEqual([expected, expected.length]);
  });

  test('raw rows too', async () => {
    const builder = shelves().createQueryBuilder('s').select('s.id', 'id').orderBy('s.id');
    const { items, meta } = await asOrg(2, () => paginateRaw(builder, { page: 1, limit: 10 }));
    expect([ids(items), meta.totalItems]).toEqual([[5], 1]);
  });
});

import DataLoader from 'dataloader';
import { In } from 'typeorm';
import { runWithContext, scopeRepository } from 'typeorm-scopekit';
import { describe, expect, test } from 'vitest';
import { ids, useDatabase } from '../support/database.js';
import { asAdmin, seedShop, shop, ShopShelf } from '../support/schemas/shop.js';
import { asOrg } from '../support/schemas/tenants.js';

const db = useDatabase(shop, { seed: seedShop, cache: { duration: 60_000 } });
const shelves = () => scopeRepository(db.source, ShopShelf);
const readsOfShelves = () =>
  db.statements.filter((sql) => /^SELECT.* FROM .shop_shelf/.test(sql)).length;

describe("TypeORM's query cache", () => {
  test.each([
    ['by its SQL', true],
    ['by an id', { id: 'shelves', milliseconds: 60_000 }],
  ])('keeps an entry for each tenant and each choice, %s', async (_, cache) => {
    const options = { cache, relations: { shelfItems: true } };
    const round = async () => [
      await asOrg(1, () =>
        shelves().findAndCount({ ...options, take: 2, order: { id: 'ASC' } }),
      ).then(([rows, total]) => [ids(rows), total]),
      await asOrg(2, () =>
        shelves().findAndCount({ ...options, take: 2, order: { id: 'ASC' } }),
      ).then(([rows, total]) => [ids(rows), total]),
      ids(await asAdmin(() => shelves().find(options))),
      ids(await asOrg(1, () => shelves().find(options))),
      ids(await asOrg(1, () => shelves().scoped('late').find(options))),
      ids((await asOrg(2, () => shelves().paginate(options))).items),
    ];
    const expected = [[[1, 2], 3], [[5], 1], [1, 2, 3, 4, 5], [1, 2, 3], [2, 3], [5]];
    expect(await round()).toEqual(expected);
    const reads = readsOfShelves();
    expect(await round()).toEqual(expected);
    expect([reads > 0, readsOfShelves()]).toEqual([true, reads]);
  });
});

describe('DataLoader', () => {
  const shelfLoader = () =>
    new DataLoader(async (keys) => {
      const rows = await shelves().findBy({ id: In(keys) });
      return keys.map((key) => rows.find(({ id }) => id === key)?.id ?? null);
    });

  test("a loader for each request batches inside that request's tenant", async () => {
    const request = (orgId) =>
      runWithContext({ orgId }, () => {
        const loader = shelfLoader();
        return Promise.all([1, 4, 5].map((id) => loader.load(id)));
      });
    expect(await Promise.all([1, 2].map(request))).toEqual([
      [1, null, null],
      [null, null, 5],
    ]);
    expect(readsOfShelves()).toBe(2);
  });

  test('as the docs warn, a shared loader runs a batch as its first caller', async () => {
    const loader = shelfLoader();
    expect(
      await Promise.all([asOrg(1, () => loader.load(5)), asOrg(2, () => loader.load(1))]),
    ).toEqual([null, 1]);
  });
});

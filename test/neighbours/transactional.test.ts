import { ScopeRepository, scopeRepository } from 'typeorm-scopekit';
import {
  addTransactionalDataSource,
  initializeTransactionalContext,
  Propagation,
  runInTransaction,
  StorageDriver,
} from 'typeorm-transactional';
import { expect, test } from 'vitest';
import { database, ids, refused, tableRows, useDatabase } from '../support/database.js';
import { seedShop, shop, ShopItem, ShopShelf } from '../support/schemas/shop.js';
import { asOrg } from '../support/schemas/tenants.js';

initializeTransactionalContext({ storageDriver: StorageDriver.ASYNC_LOCAL_STORAGE });

class ShelfRepository extends ScopeRepository<ShopShelf> {
  #label = 'new';

  constructor(dataSource) {
    super(ShopShelf, dataSource.createEntityManager());
  }

  add(id) {
    return this.save({ id, shortName: `${this.#label}${id}`, sortRank: id });
  }
}

// Made once and outside any transaction, as providers are.
let shelves, late, items;
const db = useDatabase(shop, {
  seed: seedShop,
  reset: true,
  before(source) {
    addTransactionalDataSource(source);
    shelves = new ShelfRepository(source);
    late = shelves.scoped('late');
    items = scopeRepository(source, ShopItem);
  },
});

const rolledBack = (body) =>
  expect(
    asOrg(1, () =>
      runInTransaction(async () => {
        await body();
        throw new Error('undo');
      }),
    ),
  ).rejects.toThrow(/^undo$/);

test('repositories, handles, checks and pages work inside its transaction, and roll back with it', async () => {
  await rolledBack(async () => {
    await late.add(6);
    // The check of this key must see the row that is not committed.
    await items.insert({ id: 6, homeShelf: { id: 6 } });
    await refused(() => items.insert({ id: 7, homeShelf: { id: 5 } }), 'OUT_OF_SCOPE');
    expect(ids(await late.find())).toEqual([2, 3, 6]);
    expect(ids(await db.source.getRepository(ShopShelf).find())).toEqual([1, 2, 3, 6]);
    expect(
      (await late.paginate({ limit: 1, relations: { shelfItems: true } })).meta.totalItems,
    ).toBe(3);
    expect(ids((await late.cursorPaginate({ last: 1 })).items)).toEqual([6]);
    expect((await late.preload({ id: 6 }))?.shortName).toBe('new6');
    expect((await late.update({ orgId: 1 }, { sortRank: 9 })).affected).toBe(3);
  });
  expect(await tableRows(db.source, 'shop_shelf', 'sortRank')).toEqual([1, 2, 3, 4, 5]);
  expect(await tableRows(db.source, 'shop_item', 'id')).toEqual([1, 2, 3, 4, 5]);
});

test('a cascade and a purge roll back with it, and commit with it', async () => {
  await rolledBack(async () => {
    await shelves.softDelete(1);
    expect(await items.count()).toBe(0);
    expect((await shelves.purge({ deletedBefore: '2999-01-01' })).purged).toEqual({
      ShopShelf: 1,
      ShopItem: 3,
    });
  });
  expect(await asOrg(1, () => items.count())).toBe(2);
  await asOrg(1, () => runInTransaction(() => shelves.softRemove({ id: 1 })));
  expect(await asOrg(1, () => items.count())).toBe(0);
});

test.skipIf(database === 'sqlite')(
  'concurrent and nested transactions keep their tenants',
  async () => {
    const inner = () =>
      runInTransaction(() => shelves.find(), { propagation: Propagation.REQUIRES_NEW });
    const seen = await Promise.all(
      [1, 2, 1, 2].map((org) => asOrg(org, () => runInTransaction(inner))),
    );
    expect(seen.map(ids)).toEqual([[1, 2, 3], [5], [1, 2, 3], [5]]);
  },
);

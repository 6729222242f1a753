import { SnakeNamingStrategy } from 'typeorm-naming-strategies';
import { runWithContext, scopeRepository } from 'typeorm-scopekit';
import { paginateQuery } from 'typeorm-scopekit/query';
import { expect, test } from 'vitest';
import { ids, refused, tableRows, useDatabase } from '../support/database.js';
import { seedShop, shop, ShopShelf } from '../support/schemas/shop.js';

const db = useDatabase(shop, {
  seed: seedShop,
  reset: true,
  namingStrategy: new SnakeNamingStrategy(),
});
const withShelves = (body) => () =>
  runWithContext({ orgId: 1, userId: 7 }, () => body(scopeRepository(db.source, ShopShelf)));

test(
  'reads, pages and request queries find the renamed columns',
  withShelves(async (shelves) => {
    const [first, second] = await shelves.find({
      relations: { shelfItems: true },
      order: { id: 'ASC' },
    });
    expect([ids(first.shelfItems), second.shelfItems]).toEqual([[1, 2], []]);
    const order = { sortRank: 'DESC' };
    const { pageInfo } = await shelves.scoped('late').cursorPaginate({ order, first: 1 });
    expect(
      ids(
        (await shelves.scoped('late').cursorPaginate({ order, after: pageInfo.endCursor })).items,
      ),
    ).toEqual([2]);
    const rules = { filters: ['shelfItems.inStock'], sort: ['shortName'] };
    expect(
      ids((await paginateQuery(shelves, 'shelfItems.inStock=1&sort=shortName', rules)).items),
    ).toEqual([1]);
  }),
);

test(
  'writes are stamped and guarded',
  withShelves(async (shelves) => {
    await shelves.save({ id: 6, shortName: 'new', featuredItems: [{ id: 1 }] });
    await refused(() => shelves.save({ id: 6, featuredItems: [{ id: 5 }] }), 'OUT_OF_SCOPE');
    await refused(() => shelves.upsert({ id: 5, shortName: 'mine' }, ['id']), 'OUT_OF_SCOPE');
    expect(
      (await tableRows(db.source, 'shop_shelf', 'id', 'org_id', 'short_name')).slice(4),
    ).toEqual([
      [5, 2, 's5'],
      [6, 1, 'new'],
    ]);
  }),
);

test(
  'a cascade, a restore and a purge run',
  withShelves(async (shelves) => {
    await shelves.softDelete(1);
    expect((await tableRows(db.source, 'shop_shelf', 'id', 'deleted_by'))[0]).toEqual([1, 7]);
    await shelves.insert({ id: 6, shortName: 's1' });
    await refused(() => shelves.restore(1), 'RESTORE_CONFLICT', 'shortName');
    await shelves.purge({ deletedBefore: '2999-01-01' });
    expect(await tableRows(db.source, 'shop_item', 'id')).toEqual([4, 5]);
  }),
);

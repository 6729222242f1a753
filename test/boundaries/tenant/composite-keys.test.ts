import { EntitySchema } from 'typeorm';
import { TenantScope, withoutScopes } from 'typeorm-scopekit';
import { describe, expect, test } from 'vitest';
import { insertRows, refused, tableRows, useDatabase } from '../../support/database.js';
import { asOrg } from '../../support/schemas/tenants.js';

const keyTo = (name) => [
  { name: 'orgId', referencedColumnName: 'orgId' },
  { name, referencedColumnName: 'id' },
];
const nullableInt = { type: 'int', nullable: true };

function tenanted(name, options) {
  const schema = new EntitySchema({
    name,
    ...options,
    columns: {
      orgId: { type: 'int', primary: true },
      id: { type: 'int', primary: true },
      ...options.columns,
    },
  });
  TenantScope('orgId')(schema);
  return schema;
}

describe.each([
  ['that has no property for it', {}],
  ['that has a property for it', { columns: { shopId: nullableInt, brandId: nullableInt } }],
  ['that is saved with its parent', { cascade: true }],
  ['whose primary key lacks the tenant', { columns: { orgId: { type: 'int' } } }],
])('a foreign key with the tenant in it, of a child %s', (_, { columns, cascade = false }) => {
  const Shop = tenanted('shop', {
    relations: {
      items: { type: 'one-to-many', target: 'item', inverseSide: 'shop', cascade },
      bolts: { type: 'one-to-many', target: 'bolt', inverseSide: 'shop' },
      sign: { type: 'one-to-one', target: 'sign', inverseSide: 'shop' },
      brands: { type: 'many-to-many', target: 'brand', joinTable: { name: 'shop_brand' } },
    },
  });
  const Brand = tenanted('brand', {});
  const toShop = { type: 'many-to-one', target: 'shop', joinColumn: keyTo('shopId') };
  const Item = tenanted('item', {
    columns: { name: { type: 'varchar', default: '' }, ...columns },
    relations: {
      shop: { ...toShop, inverseSide: 'items' },
      brand: { type: 'many-to-one', target: 'brand', joinColumn: keyTo('brandId') },
    },
  });
  const Bolt = tenanted('bolt', { relations: { shop: { ...toShop, nullable: false } } });
  const Sign = tenanted('sign', {
    relations: { shop: { ...toShop, type: 'one-to-one', inverseSide: 'sign' } },
  });

  const db = useDatabase([Shop, Brand, Item, Bolt, Sign], {
    reset: true,
    async seed(source) {
      const keys = [
        { orgId: 1, id: 2 },
        { orgId: 1, id: 3 },
        { orgId: 2, id: 2 },
        { orgId: 2, id: 4 },
      ];
      await insertRows(source, 'shop', keys);
      await insertRows(source, 'brand', keys);
      await insertRows(source, 'item', [
        { orgId: 1, id: 5, shopId: 2, brandId: 2 },
        { orgId: 1, id: 6, shopId: 2 },
        { orgId: 2, id: 7, shopId: 2 },
      ]);
      for (const table of ['bolt', 'sign']) {
        await insertRows(source, table, [{ orgId: 1, id: 1, shopId: 2 }]);
      }
    },
  });
  const manager = () => db.source.manager;
  const rows = (table = 'item') => tableRows(db.source, table, 'orgId', 'id', 'shopId');
  const [five, six, theirs] = [
    [1, 5, 2],
    [1, 6, 2],
    [2, 7, 2],
  ];
  const relation = (entity, name) => manager().createQueryBuilder().relation(entity, name);
  const shopWith = (relations) =>
    manager().findOne(Shop, { where: { orgId: 1, id: 2 }, relations });

  const creations = [
    ['save', (row) => manager().save(Item, row)],
    ['insert', (row) => manager().insert(Item, row)],
    ['upsert', (row) => manager().upsert(Item, row, columns?.orgId ? ['id'] : ['orgId', 'id'])],
  ];

  test.each(creations)(
    '%s needs the tenant neither in the row nor in its parent',
    async (_, write) => {
      await asOrg(1, async () => {
        await write({ id: 8, shop: { id: 2 } });
        await write({ id: 9, shop: { orgId: '01', id: 3 }, brand: { id: 3 } });
        await write({ id: 10, shop: null });
      });
      expect(await rows()).toEqual([five, six, [1, 8, 2], [1, 9, 3], [1, 10, null], theirs]);
    },
  );

  test.each(creations)("%s refuses another tenant's parent", async (_, write) => {
    for (const values of [
      { shop: { id: 4 } },
      { shop: { orgId: 2, id: 2 } },
      { brand: { orgId: 2, id: 2 } },
      { shop: { orgId: 2, id: 2 }, brand: { id: 2 } },
      { orgId: 2, shop: { id: 2 } },
    ]) {
      await refused(() => asOrg(1, () => write({ id: 8, ...values })), 'OUT_OF_SCOPE');
    }
    expect(await rows()).toEqual([five, six, theirs]);
  });

  test('a saved entity keeps its tenant beside a relation that is null', async () => {
    await asOrg(1, async () => {
      const relations = { shop: true, brand: true };
      const item = await manager().findOne(Item, { where: { id: 6 }, relations });
      await manager().save(Item, item);
      await manager().save(
        Item,
        Object.assign(item, { shop: null }, columns?.shopId && { shopId: null }),
      );
      expect([item.orgId, (await manager().save(Item, { id: 8, shop: null })).orgId]).toEqual([
        1, 1,
      ]);
      await manager().save(Item, Object.assign(item, { shop: { id: 3 } }));
    });
    expect(await rows()).toEqual([five, [1, 6, 3], [1, 8, null], theirs]);
  });

  test('a plain object that insert was given serves another tenant too', async () => {
    const row = { id: 8, shop: { id: 2 } };
    await asOrg(1, () => manager().insert(Item, row));
    await asOrg(2, () => manager().insert(Item, { ...row, id: 9 }));
    expect(await rows()).toEqual([five, six, [1, 8, 2], theirs, [2, 9, 2]]);
  });

  describe.each([
    ['save', (values) => manager().save(Item, { id: 5, ...values })],
    ['update', (values) => manager().update(Item, { id: 5 }, values)],
    [
      'saving what was loaded',
      async (values) => {
        const item = await manager().findOne(Item, { where: { id: 5 }, relations: { shop: true } });
        const key = columns?.shopId && { shopId: values.shop?.id ?? null };
        await manager().save(Item, Object.assign(item, values, key));
      },
    ],
    [
      'the relation builder',
      ({ shop }) =>
        shop
          ? relation(Item, 'shop').of({ id: 5 }).set(shop)
          : relation(Shop, 'items').of({ id: 2 }).remove({ id: 5 }),
    ],
  ])('%s', (_, write) => {
    test('moves the child, and only within the tenant', async () => {
      await asOrg(1, async () => {
        await write({ shop: { id: 3 }, brand: { id: 3 } });
        await refused(() => write({ shop: { id: 4 } }), 'OUT_OF_SCOPE');
        await refused(() => write({ shop: { orgId: 2, id: 2 } }), 'OUT_OF_SCOPE');
      });
      expect(await rows()).toEqual([[1, 5, 3], six, theirs]);
    });

    test('clears the link and keeps the tenant', async () => {
      await asOrg(1, () => write({ shop: null, brand: null }));
      expect(await rows()).toEqual([[1, 5, null], six, theirs]);
    });
  });

  test.each([
    ['a tenant', (body) => asOrg(1, body)],
    ['admin code', (body) => withoutScopes(['tenant'], body)],
  ])('a child that %s takes out of its parent is unlinked', async (_, run) => {
    await run(async () => {
      const shop = await shopWith({ items: true, sign: true });
      Object.assign(shop, { items: shop.items.filter(({ id }) => id !== 5), sign: null });
      await manager().save(Shop, shop);
      expect([await rows(), await rows('sign')]).toEqual([
        [[1, 5, null], six, theirs],
        [[1, 1, null]],
      ]);

      await relation(Shop, 'items').of(shop).remove(shop.items);
    });
    expect(await rows()).toEqual([[1, 5, null], [1, 6, null], theirs]);
  });

  test('a child that cannot be unlinked is not deleted', async () => {
    await asOrg(1, async () => {
      const shop = Object.assign(await shopWith({ bolts: true, items: true }), {
        bolts: [],
        items: [],
      });
      await refused(() => manager().save(Shop, shop), 'UNSUPPORTED_QUERY', 'orphanedRowAction');
    });
    expect([await rows('bolt'), await rows()]).toEqual([[[1, 1, 2]], [five, six, theirs]]);
  });

  test('children that point back at their parent stay in its list', async () => {
    await asOrg(1, async () => manager().save(Shop, await shopWith({ items: { shop: true } })));
    expect(await rows()).toEqual([five, six, theirs]);
  });

  test('a list may name its rows without the tenant', async () => {
    await asOrg(1, async () => {
      await manager().save(Shop, { id: 2, items: [{ id: 5 }], brands: [{ id: 3 }] });
      expect(await rows()).toEqual([five, [1, 6, null], theirs]);
      await relation(Shop, 'items').of({ id: 3 }).add({ id: 6 });
      await relation(Shop, 'brands').of({ id: 3 }).add({ id: 2 });
    });
    expect(await rows()).toEqual([five, [1, 6, 3], theirs]);
    const links = await tableRows(
      db.source,
      'shop_brand',
      'shopOrgId',
      'shopId',
      'brandOrgId',
      'brandId',
    );
    expect(links).toEqual([
      [1, 2, 1, 3],
      [1, 3, 1, 2],
    ]);
  });
});

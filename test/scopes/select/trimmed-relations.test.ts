import { EntitySchema } from 'typeorm';
import { cursorPaginate, paginate, scopeRepository } from 'typeorm-scopekit';
import { describe, expect, test } from 'vitest';
import { adHoc } from '../../support/schemas/blog.js';
import { ids, insertRows, tableRows, useDatabase } from '../../support/database.js';

const id = { type: 'int', primary: true };
const Brand = new EntitySchema({ name: 'brand', columns: { id } });
const Item = new EntitySchema({
  name: 'item',
  columns: { id },
  relations: { brand: { type: 'many-to-one', target: 'brand' } },
});
const Box = new EntitySchema({
  name: 'box',
  columns: { id },
  relations: {
    items: { type: 'many-to-many', target: 'item', joinTable: { name: 'box_item' } },
    brand: { type: 'many-to-one', target: 'brand' },
  },
});

const db = useDatabase([Brand, Item, Box], {
  reset: true,
  async seed(source) {
    await insertRows(source, 'brand', [{ id: 1 }]);
    await insertRows(source, 'item', [{ id: 1, brandId: 1 }, { id: 2 }, { id: 3 }]);
    await insertRows(source, 'box', [{ id: 1, brandId: 1 }]);
    await insertRows(source, 'box_item', [
      { boxId: 1, itemId: 1 },
      { boxId: 1, itemId: 2 },
    ]);
  },
});
const boxes = (body) => scopeRepository(db.source, Box).scoped(adHoc(Box, body));
const linked = () => tableRows(db.source, 'box_item', 'itemId');
const withItems = (qb, alias, condition) => qb.leftJoinAndSelect(`${alias}.items`, 'i', condition);

describe.each([
  ['the condition of its join', (qb, alias) => withItems(qb, alias, 'i.id = 1')],
  ['its where', (qb, alias) => withItems(qb, alias).where('i.id = 1')],
  ['an inner join below', (qb, alias) => withItems(qb, alias).innerJoin('i.brand', 'b')],
  [
    'a where on a join below',
    (qb, alias) => withItems(qb, alias).leftJoin('i.brand', 'b').where('b.id = 1'),
  ],
])('a list that a scope trims by %s', (_, body) => {
  test.each([
    ['findOneBy', (source) => source.findOneBy({ id: 1 })],
    ['paginate', async (source) => (await paginate(source, { limit: 1 })).items[0]],
    ['cursorPaginate', async (source) => (await cursorPaginate(source, { first: 1 })).items[0]],
  ])('loses on save only what %s showed', async (_, load) => {
    const box = await load(boxes(body));
    expect(ids(box.items)).toEqual([1]);
    await db.source.manager.save(Box, box);
    expect(await linked()).toEqual([1, 2]);

    box.items = [{ id: 3 }];
    await db.source.manager.save(Box, box);
    expect(await linked()).toEqual([2, 3]);
  });
});

test('a to-one relation that the join of a scope left out stays linked', async () => {
  const source = boxes((qb, alias) => qb.leftJoinAndSelect(`${alias}.brand`, 'b', 'b.id = 2'));
  const box = await source.findOneBy({ id: 1 });
  expect(box.brand).toBeNull();
  await source.save(box);
  expect(await tableRows(db.source, 'box', 'id', 'brandId')).toEqual([[1, 1]]);
});

test('so does one below another relation', async () => {
  const { items } = await boxes((qb, alias) =>
    withItems(qb, alias, 'i.id = 1').leftJoinAndSelect('i.brand', 'b', 'b.id = 2'),
  ).findOneBy({ id: 1 });
  expect(items).toEqual([{ id: 1, brand: null }]);
  await db.source.manager.save(Item, items);
  expect((await tableRows(db.source, 'item', 'id', 'brandId'))[0]).toEqual([1, 1]);
});

test('a list that a scope loads whole is saved as in TypeORM', async () => {
  const source = boxes((qb, alias) => withItems(qb, alias));
  const box = await source.findOneBy({ id: 1 });
  await insertRows(db.source, 'box_item', [{ boxId: 1, itemId: 3 }]);
  await source.save(box);
  expect(await linked()).toEqual([1, 2]);
});

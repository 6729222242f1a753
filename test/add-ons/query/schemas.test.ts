import { createHash } from 'node:crypto';
import { ChildEntity, Column, Entity, ManyToOne, PrimaryColumn, TableInheritance } from 'typeorm';
import { paginateQuery } from 'typeorm-scopekit/query';
import { expect, test } from 'vitest';
import { database, ids, refused, useDatabase } from '../../support/database.js';

const keepingNull = (to, from) => ({
  to: (value) => (value == null ? value : to(value)),
  from: (value) => (value == null ? value : from(value)),
});
const sha = (text) => createHash('sha1').update(text).digest('hex');

@Entity('maker')
class Maker {
  @PrimaryColumn('int') id;
  @Column('varchar', database === 'mysql' ? { charset: 'latin1' } : {}) name;
  @Column('varchar', { default: 'x' }) code;
}

@TableInheritance({ column: { type: 'varchar', name: 'kind' } })
@Entity('item')
class Item {
  @PrimaryColumn('int') shop;
  @PrimaryColumn('int') id;
  @Column('int', {
    transformer: keepingNull(
      (value) => Math.round(value * 100),
      (cents) => cents / 100,
    ),
  })
  price;
  @Column('varchar', {
    transformer: keepingNull(
      (flag) => (flag ? 'Y' : 'N'),
      (text) => text === 'Y',
    ),
  })
  sold;
  @Column('varchar', { transformer: keepingNull(sha, (text) => text) }) key;
  @Column('int', {
    transformer: keepingNull(
      (date) => date.getTime() / 1000,
      (seconds) => new Date(seconds * 1000),
    ),
  })
  at;
  @Column('varchar', { nullable: true }) order;
  @ManyToOne(() => Maker, { eager: true }) maker;
}

@ChildEntity('book')
class Book extends Item {}

const db = useDatabase([Maker, Item, Book], {
  async seed({ manager }) {
    await manager.insert(Maker, [
      { id: 1, name: 'Café' },
      { id: 2, name: 'Acme' },
    ]);
    await manager.insert(Item, {
      shop: 1,
      id: 1,
      price: 19.99,
      sold: true,
      key: 'a',
      at: new Date('2024-03-01T12:00:00Z'),
      order: 'x',
      maker: { id: 1 },
    });
    await manager.insert(Book, {
      shop: 1,
      id: 2,
      price: 5,
      sold: false,
      key: 'b',
      at: new Date('2024-03-02T00:00:00Z'),
      maker: { id: 2 },
    });
  },
});

const rules = {
  filters: ['price', 'sold', 'key', 'at', 'order', 'maker.name'],
  sort: ['maker.name'],
  fields: ['order', 'maker.name'],
};
const page = (input) => paginateQuery(db.source.getRepository(Item), input, rules);

test.each([
  ['price=19.99', [1]],
  ['price__lt=10.00', [2]],
  ['sold=false', [2]],
  ['sold=0', [2]],
  ['sold=TRUE', [1]],
  ['key=b', [2]],
  ['at__lte=2024-03-01', [1]],
  ['at=2024-03-02T00:00:00Z', [2]],
  ['filter[order]=x', [1]],
  ['maker.name=Café', [1]],
  ['maker.name__icontains=CAFÉ', [1]],
  ['maker.name__in=😀,Acme', [2]],
  ['maker.name__contains=😀', []],
  ['maker.name__gt=B😀', [1]],
])('a value is that of the entity: %s', async (input, expected) => {
  expect(ids((await page(input)).items)).toEqual(expected);
});

test.each(['price=abc', 'price=0.001', 'sold=maybe', 'at=soon'])(
  'a value that a transformer would change is refused: %s',
  (input) => refused(() => page(input), 'INVALID_QUERY', 'cannot be'),
);

test('eager relations stay loaded, and a row with few fields keeps its class', async () => {
  const { items } = await page('sort=maker.name&fields=order');
  expect(items.map((item) => item.constructor)).toEqual([Book, Item]);
  expect(JSON.parse(JSON.stringify(items[0]))).toEqual({
    shop: 1,
    id: 2,
    order: null,
    maker: { id: 2, name: 'Acme' },
  });
});

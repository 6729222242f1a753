import {
  ChildEntity,
  Column,
  Entity,
  EntitySchema,
  In,
  ManyToOne,
  OneToMany,
  PrimaryColumn,
  TableInheritance,
  ViewColumn,
  ViewEntity,
} from 'typeorm';
import { DefaultScopes, scopeRepository, Scopes } from 'typeorm-scopekit';
import { describe, expect, test } from 'vitest';
import { related } from '../../support/schemas/blog.js';
import { ids, insertRows, tableRows, useDatabase } from '../../support/database.js';

@DefaultScopes({
  visible: { rank: In([1, 2, 3]) },
  even: (qb, alias) => qb.where(`${alias}.id % 2 = 0`),
})
@Scopes({ top: { rank: 1 } })
abstract class Ranked {
  @PrimaryColumn('int') id;
  @Column('int') rank;
}

@Entity('heir')
class Heir extends Ranked {}

@Entity('rebel')
@Scopes({ top: { rank: 4 } })
@DefaultScopes({ visible: { rank: In([3, 4]) } })
class Rebel extends Ranked {}

@Entity('shelf')
class Shelf {
  @PrimaryColumn('int') id;
  @OneToMany(() => Item, (item) => item.shelf) items;
}

@DefaultScopes({ stocked: (qb, alias) => qb.where(`${alias}.stock > :least`, { least: 0 }) })
@Entity('item')
@TableInheritance({ column: { type: 'varchar', name: 'kind' } })
class Item {
  @PrimaryColumn('int') id;
  @Column('int') stock;
  @ManyToOne(() => Shelf, (shelf) => shelf.items) shelf;
}

@DefaultScopes({ fresh: { fresh: true }, shelved: { shelf: { id: 1 } } })
@ChildEntity()
class Food extends Item {
  @Column('boolean', { nullable: true }) fresh;
}

@ChildEntity()
class Fruit extends Food {}

@DefaultScopes({ stocked: {} })
@ChildEntity()
class Download extends Item {}

const columns = { id: { type: 'int', primary: true }, rank: { type: 'int' } };
const Note = new EntitySchema({ name: 'note', columns });
DefaultScopes({ visible: { rank: In([1, 2]) } })(Note);
Scopes({ top: { rank: 1 } })(Note);
// Another data source's entity of the same name.
DefaultScopes({ none: [] })(new EntitySchema({ name: 'note', columns }));

class Place {
  @Column('varchar') city;
}

@DefaultScopes({
  local: { place: { city: 'Oslo' } },
  cheap: { price: In([1, 2]) },
  unique: (qb, alias) => {
    const last = qb.subQuery().select('MAX(other.id)').from(Offer, 'other').groupBy('other.price');
    return qb.where(`${alias}.id IN ${last.getQuery()}`);
  },
})
@Entity('offer')
class Offer {
  @PrimaryColumn('int') id;
  @Column(() => Place) place;
  @Column('int', {
    transformer: { to: (v) => (typeof v === 'number' ? v * 100 : v), from: (v) => v / 100 },
  })
  price;
}

@DefaultScopes({ low: (qb, alias) => qb.where(`${alias}.id < :id`, { id: 4 }) })
@ViewEntity('heir_view', {
  expression: (source) => source.createQueryBuilder().select('h.id', 'id').from(Heir, 'h'),
})
class HeirView {
  @ViewColumn() id;
}

const db = useDatabase([Heir, Rebel, Shelf, Item, Food, Fruit, Download, Note, Offer, HeirView], {
  async seed(source) {
    const ranks = [
      [1, 1],
      [2, 1],
      [4, 3],
      [6, 4],
    ].map(([id, rank]) => ({ id, rank }));
    for (const table of ['heir', 'rebel', 'note']) await insertRows(source, table, ranks);
    await insertRows(source, 'shelf', [{ id: 1 }]);
    const items = [
      ['Item', 1, null],
      ['Item', 0, null],
      ['Food', 1, true],
      ['Food', 1, false],
      ['Food', 0, true],
      ['Fruit', 1, true],
      ['Fruit', 1, false],
      ['Download', 0, null],
    ];
    await insertRows(
      source,
      'item',
      items.map(([kind, stock, fresh], index) => ({
        id: index + 1,
        kind,
        stock,
        fresh,
        shelfId: 1,
      })),
    );
    await insertRows(source, 'item', [{ id: 9, kind: 'Food', stock: 1, fresh: true }]);
    const offers = [
      ['Oslo', 100],
      ['Oslo', 100],
      ['Rome', 100],
      ['Oslo', 200],
      ['Oslo', 300],
    ];
    await insertRows(
      source,
      'offer',
      offers.map(([placeCity, price], index) => ({ id: index + 1, placeCity, price })),
    );
  },
});
const of = (entity) => scopeRepository(db.source, entity);

test('scopes are inherited from an abstract class', async () => {
  expect(ids(await of(Heir).find())).toEqual([2, 4]);
  expect(ids(await of(Heir).unscoped('even').scoped('top').find())).toEqual([1, 2]);
});

test('a subclass overrides by name, whatever the order of its decorators', async () => {
  expect(ids(await of(Rebel).find())).toEqual([4, 6]);
  expect(ids(await of(Rebel).scoped('top').find())).toEqual([6]);
});

describe('in a table of several classes', () => {
  test("each row obeys its own class's scopes", async () => {
    expect(ids(await of(Item).find())).toEqual([1, 3, 6, 8]);
    expect(ids(await of(Food).find())).toEqual([3, 6]);
    expect(ids(await of(Fruit).find())).toEqual([6]);
    expect(ids(await of(Download).find())).toEqual([8]);
  });

  test('also where the parent class is joined', async () => {
    const shelf = await of(Shelf).findOne({ where: { id: 1 }, relations: { items: true } });
    expect(related([shelf], 'items')).toEqual({ 1: [1, 3, 6, 8] });
  });

  test("the parent can lift a child's scope by name", async () => {
    expect(ids(await of(Item).unscoped('fresh').find())).toEqual([1, 3, 4, 6, 7, 8]);
    expect(await of(Item).unscoped().count()).toBe(9);
  });
});

test('an EntitySchema has the scopes that were declared on it', async () => {
  expect(ids(await db.source.getRepository('note').find())).toEqual([1, 2]);
  expect(ids(await of(Note).unscoped('visible').find())).toEqual([1, 2, 4, 6]);
  expect(await of(Note).scoped('top').count()).toBe(2);
});

test('embedded columns, transformers and a subquery on the own entity, each time alike', async () => {
  expect(ids(await of(Offer).find())).toEqual([2, 4]);
  expect(ids(await of(Offer).find())).toEqual([2, 4]);
});

test("a view's definition has no scopes, and the view has its own", async () => {
  expect(await tableRows(db.source, 'heir_view', 'id')).toEqual([1, 2, 4, 6]);
  expect(ids(await of(HeirView).find())).toEqual([1, 2]);
  expect(
    (await db.source.driver.createSchemaBuilder().log()).upQueries.filter(({ query }) =>
      /view/i.test(query),
    ),
  ).toEqual([]);
});

import {
  ChildEntity,
  Column,
  DataSource,
  Entity,
  EntitySchema,
  JoinColumn,
  ManyToOne,
  OneToMany,
  PrimaryColumn,
  PrimaryGeneratedColumn,
  TableInheritance,
} from 'typeorm';
import { DefaultScopes, runWithContext, TenantScope, withoutScopes } from 'typeorm-scopekit';
import { describe, expect, test } from 'vitest';
import { ids, refused, tableRows, useDatabase } from '../../support/database.js';
import { asOrg } from '../../support/schemas/tenants.js';

const keyed = (name, column) => {
  const schema = new EntitySchema({
    name,
    columns: { id: { type: 'int', primary: true }, orgId: column },
  });
  TenantScope('orgId')(schema);
  return schema;
};
const wrapped = { to: (value) => value?.key ?? value, from: (key) => ({ key }) };
const [Int, Big, Text, Uuid, Wrapped] = [
  keyed('by_int', { type: 'int' }),
  keyed('by_bigint', { type: 'bigint' }),
  keyed('by_text', { type: 'varchar' }),
  keyed('by_uuid', { type: 'uuid' }),
  keyed('by_wrapped', { type: 'int', transformer: wrapped }),
];

@TenantScope('orgId')
class Owned {
  @PrimaryColumn('int') orgId;
  @PrimaryColumn('int') id;
}

@Entity('shelf')
class Shelf extends Owned {
  @Column('varchar', { default: '' }) name;
}

class Owner {
  @Column('int') orgId;
}

@TenantScope('owner.orgId', { from: 'orgId' })
@Entity('book')
class Book {
  @PrimaryGeneratedColumn('uuid') id;
  @Column(() => Owner) owner;
  @Column('int', { nullable: true }) shelfOrg;
  @Column('int', { nullable: true }) shelfId;
  @ManyToOne(() => Shelf)
  @JoinColumn([
    { name: 'shelfOrg', referencedColumnName: 'orgId' },
    { name: 'shelfId', referencedColumnName: 'id' },
  ])
  shelf;
}

@TableInheritance({ column: { type: 'varchar', name: 'kind' } })
@Entity('page')
class Page {
  @PrimaryColumn('int') id;
  @Column('varchar', { default: '' }) title;
}

@TenantScope('orgId')
@ChildEntity()
class PrivatePage extends Page {
  @Column('int') orgId;
}

@ChildEntity()
class PublicPage extends Page {}

@TenantScope('orgId')
@Entity('bookmark')
class Bookmark {
  @PrimaryGeneratedColumn() id;
  @Column('int') orgId;
  @ManyToOne(() => PublicPage) page;
  @ManyToOne(() => Shelf)
  @JoinColumn([
    { name: 'orgId', referencedColumnName: 'orgId' },
    { name: 'shelfId', referencedColumnName: 'id' },
  ])
  shelf;
}

@TenantScope('id', { from: 'orgId' })
@Entity('account')
class Account {
  @PrimaryGeneratedColumn() id;
  @OneToMany(() => Seat, (seat) => seat.account) seats;
}

/** Has no tenant of its own. */
@DefaultScopes({ ours: (qb, alias) => qb.innerJoin(`${alias}.account`, 'a') }, { required: true })
@Entity('seat')
class Seat {
  @PrimaryColumn('int') id;
  @Column('varchar', { default: '' }) name;
  @ManyToOne(() => Account, (account) => account.seats) account;
}

const db = useDatabase(
  [
    Int,
    Big,
    Text,
    Uuid,
    Wrapped,
    Shelf,
    Book,
    Page,
    PrivatePage,
    PublicPage,
    Bookmark,
    Account,
    Seat,
  ],
  {
    reset: true,
  },
);
const manager = () => db.source.manager;
const uuid = '0b5fa5f4-3f0c-4c6e-9d6a-5a1e0c7b9f1';

describe('a tenant key', () => {
  test.each([
    ['a number', Int, [7, '7', ' 7 ', 7n, '007'], 0],
    ['a bigint', Big, [9007199254740993n, '9007199254740993'], '9007199254740992'],
    ['text', Text, ['0', 0], 'acme'],
    ['a UUID', Uuid, [`${uuid}a`, `${uuid}a`.toUpperCase()], `${uuid}b`],
    ['a value with a transformer', Wrapped, [{ key: 7 }, 7], { key: 8 }],
  ])('may be %s, in any spelling', async (_, schema, spellings, other) => {
    await asOrg(other, () => manager().insert(schema, { id: 99 }));
    for (const [id, spelling] of spellings.entries()) {
      await asOrg(spellings[0], () => manager().save(schema, { id, orgId: spelling }));
    }
    for (const spelling of spellings) {
      await asOrg(spelling, () => manager().update(schema, 0, { orgId: spelling }));
      expect(ids(await asOrg(spelling, () => manager().find(schema)))).toEqual([
        ...spellings.keys(),
      ]);
    }
    expect(ids(await asOrg(other, () => manager().find(schema)))).toEqual([99]);
    const intruder = () => manager().insert(schema, { id: 50, orgId: other });
    await refused(() => asOrg(spellings[0], intruder), 'OUT_OF_SCOPE');
  });

  test.each([
    [Int, '7abc'],
    [Int, 7.5],
    [Int, NaN],
    [Int, true],
    [Int, [7, 8]],
    [Int, { id: 7 }],
    [Big, 2 ** 53],
    [Big, '9'.repeat(1000)],
    [Text, 'a\0'],
    [Uuid, 'acme'],
  ])('that its column cannot hold is refused (%#)', async (schema, orgId) => {
    const error = await refused(() => asOrg(orgId, () => manager().find(schema)), 'INVALID_TENANT');
    expect([error.status, db.statements]).toEqual([400, []]);
  });

  test('stays text in SQL', async () => {
    await asOrg('acme', () => manager().insert(Text, { id: 1 }));
    await asOrg(`x' OR '1' = '1`, async () => {
      expect(await manager().count(Text)).toBe(0);
      expect((await manager().delete(Text, 1)).affected).toBe(0);
    });
  });
});

test('the tenant may be inherited, and part of the primary key', async () => {
  for (const orgId of [1, 2]) {
    await asOrg(orgId, () => manager().save(Shelf, { id: 1, name: 'first' }));
  }
  await asOrg(1, () => manager().save(Shelf, { id: 1, name: 'saved' }));
  await asOrg(2, () => manager().upsert(Shelf, { id: 1, name: 'upserted' }, ['orgId', 'id']));
  await refused(() => asOrg(1, () => manager().remove(Shelf, { orgId: 2, id: 1 })), 'OUT_OF_SCOPE');
  expect(await tableRows(db.source, 'shelf', 'orgId', 'name')).toEqual([
    [1, 'saved'],
    [2, 'upserted'],
  ]);
});

test('it may be embedded, and a link may have a composite key', async () => {
  const shelves = Array.from({ length: 1200 }, (_, id) => ({ id: id + 1 }));
  await asOrg(2, () => manager().insert(Shelf, { id: 1 }));
  await asOrg(1, async () => {
    await manager().insert(Shelf, shelves.slice(0, 600));
    await manager().insert(Shelf, shelves.slice(600));
    const books = shelves.map(({ id }) => ({ shelf: { orgId: 1, id } }));
    await manager()
      .createQueryBuilder()
      .insert()
      .into(Book)
      .values(books)
      .updateEntity(false)
      .execute();
    const book = await manager().save(Book, { shelfOrg: 1, shelfId: 1 });
    await manager().save(Book, { id: book.id, shelfId: 2 });
    await manager().save(Book, { id: book.id, shelfId: 1 });

    await refused(() => manager().save(Book, { id: book.id, shelfOrg: 2 }), 'OUT_OF_SCOPE');
    await refused(() => manager().update(Book, book.id, { shelfOrg: 2 }), 'UNSUPPORTED_QUERY');
    await refused(() => manager().update(Book, book.id, { owner: { orgId: 2 } }), 'OUT_OF_SCOPE');
    expect(await manager().countBy(Book, { shelfOrg: 1 })).toBe(1201);
  });
});

test("a subclass's tenant holds through the parent class", async () => {
  await manager().insert(Page, { id: 1 });
  await asOrg(2, () => manager().insert(PrivatePage, { id: 2 }));
  await asOrg(1, async () => {
    await manager().insert(PrivatePage, { id: 3 });
    await manager().update(Page, [1, 2, 3], { title: 'x' });
    await refused(() => manager().update(Page, 3, { orgId: 2 }), 'OUT_OF_SCOPE');
    await refused(() => manager().upsert(Page, { id: 3, orgId: 2 }, ['id']), 'UNSUPPORTED_QUERY');
    await refused(() => manager().save(Page, { id: 2, title: 'x' }), 'OUT_OF_SCOPE');
    await refused(() => manager().upsert(Page, { id: 2, title: 'x' }, ['id']), 'OUT_OF_SCOPE');
  });
  expect(await tableRows(db.source, 'page', 'id', 'title')).toEqual([
    [1, 'x'],
    [2, ''],
    [3, 'x'],
  ]);
});

test('nor is it reached through a sibling class', async () => {
  await manager().insert(PublicPage, { id: 1 });
  await asOrg(2, () => manager().insert(PrivatePage, { id: 2 }));
  await asOrg(1, async () => {
    await manager().save(Bookmark, { id: null, page: { id: 1 } });
    await refused(() => manager().save(Bookmark, { page: { id: 2 } }), 'OUT_OF_SCOPE');
    const pages = manager().createQueryBuilder(Bookmark, 'b').innerJoin(PublicPage, 'p', '1 = 1');
    expect(ids(await pages.select('p.id', 'id').getRawMany())).toEqual([1]);
  });
});

test('where only tenants narrow a relation, a row linked since the load is unlinked as in TypeORM', async () => {
  await asOrg(1, async () => {
    await manager().insert(Shelf, { id: 1 });
    const { id } = await manager().save(Book, { shelfOrg: null });
    const book = await manager().findOne(Book, {
      where: { id },
      select: { id: true },
      relations: { shelf: true },
    });
    await manager().update(Book, id, { shelf: { orgId: 1, id: 1 } });
    await manager().save(Book, book);
  });
  expect(await tableRows(db.source, 'book', 'shelfId')).toEqual([null]);
});

test('a related key may leave out the tenant that it shares', async () => {
  await asOrg(2, () => manager().insert(Shelf, { id: 2 }));
  await asOrg(1, async () => {
    await manager().insert(Shelf, { id: 1 });
    await manager().save(Bookmark, { shelf: { id: 1 } });
    await refused(() => manager().save(Bookmark, { shelf: { id: 2 } }), 'OUT_OF_SCOPE');
    await refused(() => manager().save(Bookmark, { shelf: { orgId: 2, id: 2 } }), 'OUT_OF_SCOPE');
  });
  expect(await tableRows(db.source, 'bookmark', 'orgId', 'shelfId')).toEqual([[1, 1]]);
});

test('a required scope that joins is a boundary as well', async () => {
  const accounts = [{ seats: [] }, { seats: [] }];
  await withoutScopes(['tenant'], () => manager().save(Account, accounts));
  const [ours, theirs] = accounts.map(({ id }) => ({ id }));
  await asOrg(theirs.id, () => manager().save(Seat, { id: 2, account: theirs }));

  await asOrg(ours.id, async () => {
    await refused(
      () => manager().save(Account, { seats: [] }),
      'UNSUPPORTED_QUERY',
      'generates "id"',
    );
    await manager().upsert(Seat, { id: 1, account: ours }, ['id']);
    await manager().upsert(Seat, { id: 1, name: 'x', account: ours }, ['id']);
    await manager().update(Seat, 2, { name: 'x' });
    await refused(() => manager().save(Seat, { id: 2, account: ours }), 'OUT_OF_SCOPE', "['ours']");
    await refused(() => manager().upsert(Seat, { id: 2, account: ours }, ['id']), 'OUT_OF_SCOPE');
    await refused(() => manager().insert(Seat, { id: 3, account: theirs }), 'OUT_OF_SCOPE');
  });
  expect(await tableRows(db.source, 'seat', 'id', 'name')).toEqual([
    [1, 'x'],
    [2, ''],
  ]);
});

test('schema sync and migrations need no tenant, and get no scopes', async () => {
  const plan = await runWithContext({}, () => db.source.driver.createSchemaBuilder().log());
  expect(plan.upQueries).toEqual([]);
});

test('a tenant that is no column fails at start-up', async () => {
  const schema = new EntitySchema({ name: 'bad', columns: { id: { type: 'int', primary: true } } });
  TenantScope('orgId')(schema);
  const source = new DataSource({ type: 'sqljs', entities: [schema] });
  await refused(() => source.initialize(), 'INVALID_DECLARATION', "@TenantScope('orgId')");
  await refused(() => TenantScope(undefined)(schema), 'INVALID_DECLARATION');
});

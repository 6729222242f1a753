import {
  AfterLoad,
  ChildEntity,
  Column,
  Entity,
  EntitySchema,
  ManyToOne,
  PrimaryColumn,
  TableInheritance,
} from 'typeorm';
import { scopeRepository } from 'typeorm-scopekit';
import { insertAll, loadRelations, projection } from 'typeorm-scopekit/typed';
import { describe, expect, test } from 'vitest';
import { ids, insertRows, refused, tableRows, useDatabase } from '../../support/database.js';
import { Article, usePress } from '../../support/schemas/press.js';
import { seedShop, shop, ShopShelf } from '../../support/schemas/shop.js';
import { Note, User, useStaff } from '../../support/schemas/staff.js';
import { asOrg } from '../../support/schemas/tenants.js';

const plain = (value) => JSON.parse(JSON.stringify(value));

describe('on users', () => {
  const { db, users } = useStaff({ reset: true });
  const manager = () => db.source.manager;
  const all = (options) => users().find({ order: { id: 'ASC' }, ...options });

  test('loadRelations gives what find gives, with one query for each relation', async () => {
    const relations = {
      profile: true,
      boss: { profile: true },
      notes: { user: true },
      skills: true,
    };
    const loaded = await all();
    db.statements.length = 0;
    await loadRelations(manager(), loaded, relations);
    expect(db.statements).toHaveLength(6);
    const order = { id: 'ASC', notes: { id: 'ASC' }, skills: { id: 'ASC' } };
    expect(plain(loaded)).toEqual(plain(await all({ relations, order })));
    expect(loaded[0].notes[0]).toBeInstanceOf(Note);
  });

  test("a handle's choices hold, also for an owner that a scope hides", async () => {
    const handle = users()
      .scopeRelation('skills', (r) => r.unscoped())
      .scopeRelation('notes', (r) => r.withDeleted());
    const [third] = await loadRelations(handle, [{ id: 3 }], { skills: true, notes: true });
    expect([ids(third.skills), ids(third.notes)]).toEqual([[3], [4]]);
    await manager().query(`UPDATE note SET ${db.source.driver.escape('userId')} = 6 WHERE id = 1`);
    expect(ids((await loadRelations(users(), [{ id: 6 }], { notes: true }))[0].notes)).toEqual([1]);
  });

  test('a save after it keeps the rows that were hidden', async () => {
    const [user] = await loadRelations(manager(), await all({ where: { id: 3 } }), {
      skills: true,
      boss: true,
    });
    await users().save(user);
    expect(await tableRows(db.source, 'user_skill', 'userId', 'skillId')).toContainEqual([3, 3]);
    expect(await tableRows(db.source, 'user', 'id', 'bossId')).toContainEqual([3, 6]);
  });

  test('recursion goes to the top, and ends in a circle', async () => {
    await manager().update(User, 5, { boss: { id: 4 } });
    const [fifth] = await loadRelations(users(), [{ id: 5 }], { boss: 'recursive', profile: true });
    expect(plain(fifth)).toMatchObject({
      boss: { id: 4, boss: { id: 1, boss: null, profile: { city: 'Oslo' } } },
    });
    const chain = projection(User, { id: true, boss: 'recursive' });
    expect(await chain.getMany(manager(), [{ id: 5 }, { id: 4 }])).toEqual([
      { id: 5, boss: { id: 4, boss: { id: 1, boss: null } } },
      { id: 4, boss: { id: 1, boss: null } },
    ]);

    await manager().update(User, 1, { boss: { id: 4 } });
    await loadRelations(users(), [fifth], { boss: 'recursive' });
    expect(fifth.boss.boss.boss).toBe(fifth.boss);
    await refused(() => chain.getOne(manager(), { id: 5 }), 'CIRCULAR_DEPENDENCY', '4 → 1 → 4');
  });

  test('"*" stands for the columns that find loads, and what is named beside it wins', async () => {
    const card = projection(User, {
      name: (name) => name.length,
      '*': true,
      profile: { '*': true },
      notes: 'id',
    });
    const [loaded] = await all({ where: { id: 1 } });
    const profile = { id: 1, city: 'Oslo', avatar: 'none' };
    for (const given of [{ id: 1 }, { ...loaded, password: 'held' }])
      expect(plain(await card.getOne(manager(), given))).toStrictEqual(
        plain({ ...loaded, name: 9, profile, notes: [1, 2] }),
      );
    await refused(
      () => projection(User, { '*': false }).getOne(manager(), loaded),
      'INVALID_ARGUMENT',
      '"*"',
    );
  });

  test('a projection loads what is missing, gives plain objects, and changes nothing', async () => {
    const title = projection(Note, { title: true }).map((note) => note.title.toUpperCase());
    const card = projection(User, {
      name: (name) => name.length,
      memo: true,
      address: true,
      notes: title,
      skills: 'id',
      boss: 'id',
      profile: { city: true },
    });
    const given = await all({ where: [{ id: 1 }, { id: 3 }], select: { id: true, name: true } });
    const before = plain(given);
    expect(await card.getMany(manager(), given)).toStrictEqual([
      {
        name: 9,
        memo: 'memo',
        address: { zip: '0150' },
        notes: ['PLAN', 'REPORT'],
        skills: [1, 2],
        boss: null,
        profile: { city: 'Oslo' },
      },
      {
        name: 11,
        memo: 'memo',
        address: { zip: null },
        notes: [],
        skills: [],
        boss: null,
        profile: { city: 'Bern' },
      },
    ]);
    expect(plain(given)).toEqual(before);
    expect(
      await projection(User, { notes: (notes) => notes.map(({ words }) => words) }).getOne(
        manager(),
        { id: 1 },
      ),
    ).toEqual({ notes: [10, 90] });
  });

  test('and asks for nothing that the entities hold', async () => {
    const given = await all({ relations: { notes: true } });
    db.statements.length = 0;
    expect(
      (await projection(User, { age: true, notes: { words: true } }).getMany(manager(), given))[1],
    ).toEqual({ age: 17, notes: [{ words: 60 }] });
    expect(db.statements).toEqual([]);
  });

  test.each([true, { relations: ['boss', 'skills'], disableMixedMap: true }])(
    'a relation that holds only keys gives the rows that its scopes show (%j)',
    async (loadRelationIds) => {
      const card = projection(User, { boss: { name: true }, skills: 'id' });
      const expected = await card.getMany(manager(), await all());
      expect(expected.slice(1, 3)).toEqual([
        { boss: { name: 'Alpha One' }, skills: [2] },
        { boss: null, skills: [] },
      ]);
      expect(await card.getMany(manager(), await all({ loadRelationIds }))).toEqual(expected);
    },
  );

  test('a key does not reach a hidden row, unless a handle shows it or the row was loaded', async () => {
    const memo = projection(User, { memo: true });
    for (const id of [6, 7]) await refused(() => memo.getOne(manager(), { id }), 'OUT_OF_SCOPE');
    expect(await memo.getOne(users().withDeleted(), { id: 7 })).toEqual({ memo: 'memo' });
    expect(await memo.getMany(manager(), await users().onlyDeleted().find())).toEqual([
      { memo: 'memo' },
    ]);
  });

  test('nor does it reach the relations of one, and a part of a row reaches no more of it', async () => {
    const card = projection(User, { id: true, skills: 'id' });
    const memo = projection(User, { age: true, memo: true });
    for (const id of [6, 7, 999]) {
      await refused(() => card.getOne(manager(), { id }), 'OUT_OF_SCOPE');
      await refused(() => memo.getOne(manager(), { id, age: 1 }), 'OUT_OF_SCOPE');
    }
    expect(await card.getOne(manager(), { id: 2 })).toEqual({ id: 2, skills: [2] });
    expect(await memo.getOne(users().withDeleted(), { id: 7, age: 1 })).toEqual({
      age: 1,
      memo: 'memo',
    });
  });

  test('a function gets the entities that bare keys name, without the hidden ones', async () => {
    const ages = projection(Note, { user: (user) => user?.age });
    const [{ age }] = await users().findBy({ id: 2 });
    const notes = [{ id: 2 }, { id: 6 }, { id: 2, age: 99 }].map((user) => ({
      id: 1,
      text: 'a',
      user,
    }));
    expect(await ages.getMany(manager(), notes)).toEqual([
      { user: age },
      { user: undefined },
      { user: 99 },
    ]);
    expect(notes[0].user).toEqual({ id: 2 });
  });

  test('what cannot be loaded is refused, and nothing is changed', async () => {
    const [user] = await all();
    await refused(
      () => loadRelations(manager(), [user], { notes: true, skils: true }),
      'UNKNOWN_RELATION',
      'skills',
    );
    await refused(
      () => loadRelations(manager(), [user, new User()], { notes: true }),
      'INVALID_ARGUMENT',
      'primary key',
    );
    await refused(
      () => loadRelations(manager(), [{ id: 1 }], { notes: true }),
      'INVALID_ARGUMENT',
      'repository',
    );
    await refused(
      () => loadRelations(manager(), [user], { notes: 'recursive' }),
      'INVALID_ARGUMENT',
      'to itself',
    );
    await refused(
      () => projection(User, { notes: true }).getOne(manager(), user),
      'INVALID_ARGUMENT',
      '"notes"',
    );
    await refused(
      () => projection(User, { nmae: true }).getOne(manager(), user),
      'INVALID_ARGUMENT',
      '"name"',
    );
    expect(user.notes).toBeUndefined();
    expect(await loadRelations(manager(), [], { notes: true })).toEqual([]);
  });
});

describe('with embedded and lazy relations', () => {
  const db = usePress();
  const articles = () => db.source.getRepository(Article);

  test('loadRelations fills them on a bare key and on an entity', async () => {
    const given = [{ id: 1 }, articles().create({ id: 1 })];
    await loadRelations(articles(), given, { desk: { editor: true }, checker: true });
    db.statements.length = 0;
    for (const { desk, checker } of given)
      expect([desk.editor.name, (await checker).name]).toEqual(['bob', 'bob']);
    expect(db.statements).toEqual([]);
  });

  test.each([{ id: 1, name: 'Annie' }, { name: 'ann' }])(
    'a projection completes the part of a row %j',
    async (part) => {
      const article = { id: 1, writer: { ...part } };
      const byFunction = projection(Article, { writer: ({ name, email }) => ({ name, email }) });
      const byNames = projection(Article, { writer: { name: true, email: true } });
      for (const plan of [byFunction, byNames])
        expect(await plan.getOne(articles(), article)).toEqual({
          writer: { name: part.name, email: 'a@example.com' },
        });
      expect(article.writer).toEqual(part);
    },
  );
});

describe('with tenants', () => {
  const db = useDatabase(shop, { seed: seedShop });

  test("neither another tenant's rows nor its owners yield anything", () =>
    asOrg(1, async () => {
      const shelves = scopeRepository(db.source, ShopShelf);
      const loaded = await loadRelations(shelves, [{ id: 1 }, { id: 2 }], { shelfItems: true });
      expect(loaded.map(({ shelfItems }) => ids(shelfItems))).toEqual([[1, 2], []]);
      const widened = shelves.scopeRelation('shelfItems', (r) => r.unscoped('tenant'));
      expect(
        (await loadRelations(widened, [{ id: 2 }, { id: 5 }], { shelfItems: true })).map(
          ({ shelfItems }) => ids(shelfItems),
        ),
      ).toEqual([[4], []]);
      await refused(
        () => projection(ShopShelf, { shortName: true }).getOne(shelves, { id: 5 }),
        'OUT_OF_SCOPE',
      );
    }));
});

describe('with listeners and subclasses', () => {
  @Entity('person')
  class Person {
    @PrimaryColumn('int') id;
    @Column('varchar') name;
    @Column('boolean') anonymous;
    @AfterLoad() mask() {
      if (this.anonymous) this.name = '?';
    }
  }
  @TableInheritance({ column: { type: 'varchar', name: 'kind' } })
  @Entity('act')
  class Act {
    @PrimaryColumn('int') id;
  }
  @ChildEntity('greeting')
  class Greeting extends Act {
    @ManyToOne(() => Person, { createForeignKeyConstraints: false }) target;
  }
  class Quote {
    @Column('varchar', { nullable: true }) text;
  }
  @ChildEntity('reply')
  class Reply extends Act {
    @Column('int', { nullable: true }) depth;
    @Column(() => Quote) quote;
    @ManyToOne(() => Act, { createForeignKeyConstraints: false }) target;
  }
  const acts = [
    Object.assign(new Greeting(), { id: 1, target: { id: 1 } }),
    Object.assign(new Reply(), { id: 2, target: { id: 1 } }),
  ];
  const db = useDatabase([Person, Act, Greeting, Reply], {
    async seed(source) {
      await insertRows(source, 'person', [{ id: 1, name: 'Ann', anonymous: true }]);
      await insertAll(source.manager, new Map([[Act, acts]]));
    },
  });

  test('a listener sees all the usual columns', async () => {
    const { manager } = db.source;
    expect(
      await projection(Greeting, { target: { name: true } }).getOne(manager, { id: 1 }),
    ).toEqual({ target: { name: '?' } });
    expect(await projection(Person, { name: true }).getOne(manager, { id: 1 })).toEqual({
      name: '?',
    });
  });

  test('"*" leaves out the columns of subclasses', async () => {
    const whole = (Class) => projection(Class, { '*': true }).getOne(db.source.manager, { id: 2 });
    expect(await whole(Act)).toStrictEqual({ id: 2 });
    expect(await whole(Reply)).toStrictEqual({ id: 2, depth: null, quote: { text: null } });
  });

  test('rows that are listed under their base class keep their own', async () => {
    expect(await tableRows(db.source, 'act', 'kind')).toEqual(['greeting', 'reply']);
  });

  test('a name that stands for two relations is refused', async () => {
    await refused(
      () => loadRelations(db.source.manager, acts, { target: true }),
      'UNSUPPORTED_QUERY',
      'one subclass',
    );
  });
});

describe('with composite keys', () => {
  const part = { type: 'int', primary: true };
  const Cell = new EntitySchema({
    name: 'cell',
    columns: { x: part, y: part },
    relations: {
      marks: { type: 'one-to-many', target: 'mark', inverseSide: 'cell' },
      label: { type: 'one-to-one', target: 'mark', inverseSide: 'labelled' },
      seen: { type: 'many-to-many', target: 'mark', inverseSide: 'seenBy' },
    },
  });
  const Mark = new EntitySchema({
    name: 'mark',
    columns: { id: part },
    orderBy: { id: 'DESC' },
    relations: {
      cell: { type: 'many-to-one', target: 'cell', inverseSide: 'marks' },
      labelled: { type: 'one-to-one', target: 'cell', joinColumn: true, inverseSide: 'label' },
      seenBy: {
        type: 'many-to-many',
        target: 'cell',
        joinTable: { name: 'sight' },
        inverseSide: 'seen',
      },
    },
  });
  const db = useDatabase([Cell, Mark], {
    async seed(source) {
      await insertRows(source, 'cell', [
        { x: 1, y: 11 },
        { x: 11, y: 1 },
      ]);
      await insertRows(source, 'mark', [
        { id: 1, cellX: 1, cellY: 11, labelledX: 11, labelledY: 1 },
        { id: 2, cellX: 1, cellY: 11 },
      ]);
      await insertRows(source, 'sight', [{ markId: 2, cellX: 11, cellY: 1 }]);
    },
  });

  test('each kind loads from both its sides, in chunks, in the order of its entity', async () => {
    const strangers = Array.from({ length: 2500 }, (_, index) => ({ x: 100, y: index }));
    const cells = await loadRelations(
      db.source.getRepository(Cell),
      [{ x: 1, y: 11 }, ...strangers, { x: 11, y: 1 }],
      { marks: true, label: true, seen: true },
    );
    expect([cells[0], cells.at(-1)]).toEqual([
      { x: 1, y: 11, marks: [{ id: 2 }, { id: 1 }], label: null, seen: [] },
      { x: 11, y: 1, marks: [], label: { id: 1 }, seen: [{ id: 2 }] },
    ]);
    expect(db.statements).toHaveLength(9);
    const marks = [
      { id: 1 },
      ...Array.from({ length: 40_000 }, (_, index) => ({ id: index + 3 })),
      { id: 2 },
    ];
    const results = await projection(Mark, {
      cell: 'id',
      labelled: { x: true },
      seenBy: 'id',
    }).getMany(db.source.manager, marks);
    expect([results[0], results.at(-1)]).toEqual([
      { cell: { x: 1, y: 11 }, labelled: { x: 11 }, seenBy: [] },
      { cell: { x: 1, y: 11 }, labelled: null, seenBy: [{ x: 11, y: 1 }] },
    ]);
  });
});

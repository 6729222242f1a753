import {
  And,
  Between,
  ChildEntity,
  Column,
  Entity,
  EntityNotFoundError,
  ILike,
  In,
  IsNull,
  LessThan,
  MoreThan,
  Not,
  OptimisticLockVersionMismatchError,
  Or,
  ManyToOne,
  OneToMany,
  PrimaryColumn,
  Raw,
  TableInheritance,
  UpdateDateColumn,
  VersionColumn,
} from 'typeorm';
import { DefaultScopes, Scopes } from 'typeorm-scopekit';
import { typedQuery } from 'typeorm-scopekit/typed';
import { describe, expect, test } from 'vitest';
import {
  database,
  ids,
  idsInOrder,
  insertRows,
  refused,
  useDatabase,
} from '../../support/database.js';
import { seedShop, shop, ShopItem, ShopShelf } from '../../support/schemas/shop.js';
import { Note, Profile, User, useStaff } from '../../support/schemas/staff.js';
import { asOrg } from '../../support/schemas/tenants.js';

const { db } = useStaff({ poolSize: 2 });
const users = () => typedQuery(db.source.manager, User, 'u');
const idsOf = async (query) =>
  idsInOrder(await query.select({ id: 'u.id' }).orderBy('id').getRawMany());

test('joins obey the scopes and their own conditions, and a left join gives nulls', async () => {
  const query = users()
    .leftJoin('u.notes', 'n', (on) => on.where('n.words', LessThan(20)).orWhere('n.words', 60))
    .leftJoin('u.boss', 'b');
  expect(
    await query
      .where('u.id', LessThan(4))
      .select({ id: 'u.id', note: 'n.id', boss: 'b.active' })
      .orderBy('u.id')
      .getRawMany(),
  ).toEqual([
    { id: 1, note: 1, boss: null },
    { id: 2, note: 3, boss: true },
    { id: 3, note: null, boss: null },
  ]);
  expect(await idsOf(users().innerJoin('u.skills', 's').distinct())).toEqual([1, 2]);
  expect(
    await idsOf(
      users().innerJoin(Profile, 'p', (on) =>
        on.whereColumns('p.id', '=', 'u.profile.id').where('p.city', 'Lima'),
      ),
    ),
  ).toEqual([2]);
});

test.each([
  [(q) => q.where('u.age', 18), [3, 4]],
  [(q) => q.where('u.age', null), [5]],
  [(q) => q.where('u.age', Not(IsNull())).andWhere('u.active', false), [2, 4]],
  [(q) => q.where('u.age', Or(In([17]), And(MoreThan(20), Not(In([30]))))), [1, 2]],
  [(q) => q.where('u.name', ILike('ALPHA%')), [1, 2]],
  [(q) => q.where('u.name', "axb'; --"), [5]],
  [
    (q) =>
      q.where(
        'u.seenAt',
        Between(new Date('2024-03-01T00:00:00Z'), new Date('2024-03-01T23:59:59.999Z')),
      ),
    [1, 2],
  ],
  [(q) => q.where('u.address.zip', '0150').orWhere('u.months', 204), [1, 2]],
  [(q) => q.where('u.id', 1).orWhere('u.id', 2).where('u.age', 17), [2]],
  [(q) => q.where('u.id', 1).orWhere((g) => g.where('u.age', 18).where('u.active', true)), [1, 3]],
  [(q) => q.where('u.id', 6).orWhere('u.id', 7), []],
  [(q) => q.innerJoin('u.boss', 'b').whereColumns('u.age', '<', 'b.age'), [2, 4]],
  [
    (q) =>
      q.whereColumns('u.age', '>', ({ from }) =>
        from(User, 'o').select(({ avg }) => ({ age: avg('o.age') })),
      ),
    [1],
  ],
  [
    (q) => q.whereExists(({ from }) => from(Note, 'n').whereColumns('n.user.id', '=', 'u.id')),
    [1, 2],
  ],
  [
    (q) =>
      q.whereNotExists(({ from }) =>
        from(Note, 'n')
          .whereColumns('n.user.id', '=', 'u.id')
          .scoped('long')
          .where('n.title', 'plan'),
      ),
    [1, 3, 4, 5],
  ],
  [
    (q) =>
      q.whereIn('u.id', ({ from }) =>
        from(Note, 'n').select({ id: 'n.user.id' }).orderBy('n.words', 'DESC').limit(1),
      ),
    [1],
  ],
  [
    (q) => q.whereNotIn('u.id', ({ from }) => from(User, 'o').select({ id: 'o.boss.id' })),
    [2, 3, 4, 5],
  ],
  [(q) => q.scoped('adults'), [1, 3, 4]],
  [(q) => q.unscoped().where('u.age', 30), [6]],
  [(q) => q.onlyDeleted(), [7]],
  [(q) => q.withDeleted().leftJoin('u.notes', 'n').where('n.id', null), [3, 4, 5, 7]],
  [
    (q) =>
      q
        .innerJoin('u.skills', 's')
        .scopeRelation('skills', (r) => r.unscoped())
        .where('s.hidden', true),
    [3],
  ],
  [(q) => q.offset(3), [4, 5]],
])('condition %#', async (narrow, expected) => {
  expect(await idsOf(narrow(users()))).toEqual(expected);
});

test('each Raw keeps its own parameters', async () => {
  const is = (value) => Raw((column) => `${column} IN (:...value)`, { value: [value] });
  expect(
    await idsOf(
      users()
        .where('u.id', is(1))
        .orWhere('u.id', Or(is(2), And(Not(is(5)), is(3)))),
    ),
  ).toEqual([1, 2, 3]);
  const notes = typedQuery(db.source.manager, Note, 'n')
    .where('n.id', is(3))
    .select({ id: 'n.id' });
  expect(await idsOf(users().where('u.id', is(1)).whereExists(notes))).toEqual([1]);
});

test('a query can be its own subquery', async () => {
  const bosses = users().where('u.age', LessThan(18)).select({ id: 'u.boss.id' });
  expect(await idsOf(users().whereIn('u.id', bosses))).toEqual([1]);
});

test('a subquery of one row may refer to the query around it', async () => {
  const longest = ({ from }) =>
    from(Note, 'o')
      .whereColumns('o.user.id', '=', 'n.user.id')
      .select({ id: 'o.id' })
      .orderBy('o.words', 'DESC')
      .limit(1);
  const notes = typedQuery(db.source.manager, Note, 'n');
  expect(ids(await notes.whereIn('n.id', longest).getMany())).toEqual([2, 3]);
  expect(ids(await notes.whereNotIn('n.id', longest).getMany())).toEqual([1]);
});

test('count() counts what a query gives', async () => {
  const writers = typedQuery(db.source.manager, User, 'w').innerJoin('w.notes', 'n');
  const counts = {
    rows: writers.count(),
    distinct: writers.distinct().count(),
    groups: writers.groupBy('n.title').count(),
    limited: writers.orderBy('n.title').limit(1).count(),
  };
  expect(await users().select(counts).getRawOne()).toEqual({
    rows: 3,
    distinct: 2,
    groups: 2,
    limited: 1,
  });
});

test("the pages of a subquery's rows break ties by their values", async () => {
  const inner = users()
    .select({ id: 'u.id', role: 'u.role', settings: 'u.settings' })
    .orderBy('id', 'DESC')
    .limit(9);
  const query = typedQuery(db.source.manager, inner, 'i')
    .select({ settings: 'i.settings', id: 'i.id' })
    .orderBy('i.role');
  const pages = await Promise.all([1, 2, 3].map((page) => query.paginate({ page, limit: 2 })));
  expect(pages.flatMap(({ items }) => idsInOrder(items))).toEqual([1, 2, 3, 4, 5]);
});

test('values come back as find gives them, also through a subquery and twice', async () => {
  const names = ['active', 'role', 'seenAt', 'born', 'starts', 'big', 'balance', 'settings'];
  const pick = (alias) => Object.fromEntries(names.map((name) => [name, `${alias}.${name}`]));
  const inner = users()
    .where('u.id', 2)
    .select({ ...pick('u'), again: 'u.seenAt' });
  const user = await db.source.manager.findOneBy(User, { id: 2 });
  const expected = Object.fromEntries(names.map((name) => [name, user[name]]));
  expect(await inner.getRawOne()).toEqual({ ...expected, again: user.seenAt });
  expect(
    await typedQuery(db.source.manager, inner, 's')
      .where('s.active', false)
      .select(pick('s'))
      .getRawMany(),
  ).toEqual([expected]);
  expect(await inner.where('u.id', 3).getRawOne()).toBeNull();
});

test('aggregates, groups, having and order', async () => {
  const totals = users().select(({ count, countDistinct, sum, avg, min, max }) => ({
    all: count(),
    aged: count('u.age'),
    ages: countDistinct('u.age'),
    sum: sum('u.age'),
    avg: avg('u.age'),
    first: min('u.seenAt'),
    name: max('u.born'),
  }));
  expect(await totals.getRawOne()).toEqual({
    all: 5,
    aged: 4,
    ages: 3,
    sum: 93,
    avg: 23.25,
    first: new Date('2024-02-29T10:30:00.250Z'),
    name: '2007-06-01',
  });
  expect(await totals.where('u.id', 0).getRawOne()).toEqual({
    all: 0,
    aged: 0,
    ages: 0,
    sum: null,
    avg: null,
    first: null,
    name: null,
  });

  const byAge = users()
    .select(({ count }) => ({ age: 'u.age', size: count() }))
    .groupBy('u.age');
  expect(await byAge.having('size', MoreThan(1)).getRawMany()).toEqual([{ age: 18, size: 2 }]);
  expect(await byAge.having(({ sum }) => sum('u.balance'), MoreThan('1.5')).getRawMany()).toEqual([
    { age: 40, size: 1 },
  ]);
  const ordered = byAge.orderBy('size', 'DESC').orderBy('u.age', 'ASC', 'NULLS LAST');
  expect((await ordered.getRawMany()).map(({ age }) => age)).toEqual([18, 17, 40, null]);
  expect(await ordered.paginate({ page: 2, limit: 3 })).toMatchObject({
    items: [{ age: null, size: 1 }],
    meta: { totalItems: 4 },
  });
});

test('subqueries in the selection and as a joined table', async () => {
  const words = typedQuery(db.source.manager, Note, 'n')
    .where('n.words', MoreThan(1))
    .select(({ sum }) => ({ userId: 'n.user.id', total: sum('n.words') }))
    .groupBy('n.user.id');
  const rows = await users()
    .leftJoin(words, 'w', (on) => on.whereColumns('w.userId', '=', 'u.id'))
    .where('u.id', In([1, 3]))
    .select(({ from }) => {
      const own = from(Note, 'o').whereColumns('o.user.id', '=', 'u.id');
      return {
        total: 'w.total',
        notes: own.count(),
        longest: own.select({ title: 'o.title' }).orderBy('o.words', 'DESC').limit(1),
        authors: words.count(),
      };
    })
    .orderBy('notes', 'DESC')
    .getRawMany();
  expect(rows).toEqual([
    { total: 100, notes: 2, longest: 'report', authors: 2 },
    { total: null, notes: 0, longest: null, authors: 2 },
  ]);
});

test('without a selection it gives entities, and its limit counts those', async () => {
  const query = users().leftJoin('u.notes', 'n').orderBy('u.age', 'DESC', 'NULLS LAST');
  const two = await query.limit(2).getMany();
  expect([idsInOrder(two), two[0] instanceof User]).toEqual([[1, 4], true]);
  expect(idsInOrder((await query.paginate({ page: 2, limit: 3 })).items)).toEqual([2, 5]);
  const { pageInfo } = await query.cursorPaginate({ first: 3 });
  expect(idsInOrder((await query.cursorPaginate({ after: pageInfo.endCursor })).items)).toEqual([
    2, 5,
  ]);
  expect(ids(await query.toBuilder().andWhere('u.age = 18').getMany())).toEqual([3, 4]);
  expect(query.getSql()).toMatch(/LEFT JOIN .* WHERE .*banned/);
});

test('a stream gives typed rows, and its connection back after a break', async () => {
  const query = users().select({ id: 'u.id', active: 'u.active' }).orderBy('id');
  for (let round = 0; round < 4; round++) {
    for await (const row of query.stream()) {
      expect(row).toEqual({ id: 1, active: true });
      break;
    }
  }
  const rows = [];
  for await (const row of query.stream()) rows.push(row);
  expect(rows).toEqual(await query.getRawMany());
});

test.skipIf(database === 'sqlite')('a lock holds until its transaction ends', () =>
  db.source.transaction(async (first) => {
    const locking = (manager) =>
      typedQuery(manager, User, 'u').setLock('pessimistic_write').select({ id: 'u.id' });
    await locking(first).where('u.id', 1).getRawMany();
    await expect(
      db.source.transaction((second) =>
        locking(second).setOnLocked('nowait').where('u.id', 1).getRawMany(),
      ),
    ).rejects.toThrow(/lock/i);
  }),
);

test('getOne gives the first visible entity, under any join and order', async () => {
  const byWords = users().innerJoin('u.notes', 'n').orderBy('n.words', 'DESC');
  expect(await byWords.getOne()).toMatchObject({ id: 1, name: 'Alpha One' });
  expect((await byWords.offset(1).getOneOrFail()).id).toBe(2);
  expect(await byWords.limit(0).getOne()).toBe(null);
  expect(await users().where('u.id', 6).getOne()).toBe(null);
  await expect(users().where('u.id', 7).getOneOrFail()).rejects.toThrow(EntityNotFoundError);
  await refused(() => users().select({ id: 'u.id' }).getOne(), 'INVALID_ARGUMENT', 'no entities');
});

test('getCount counts entities, or selected rows, past the limit and without a lock', async () => {
  const writers = users().innerJoin('u.notes', 'n');
  expect(await users().limit(2).offset(1).setLock('pessimistic_write').getCount()).toBe(5);
  expect(await users().where('u.id', 6).getCount()).toBe(0);
  expect(await writers.getCount()).toBe(2);
  expect(await writers.select({ title: 'n.title' }).getCount()).toBe(3);
  expect(await writers.select({ title: 'n.title' }).distinct().getCount()).toBe(2);
  expect(await users().select({ age: 'u.age' }).groupBy('u.age').getCount()).toBe(4);
  const [some, total] = await users().orderBy('u.id').limit(2).getManyAndCount();
  expect([idsInOrder(some), total]).toEqual([[1, 2], 5]);
});

test('orHaving joins its condition to all that came before', async () => {
  const ages = users()
    .select(({ count }) => ({ age: 'u.age', size: count() }))
    .groupBy('u.age')
    .orderBy('age');
  const found = async (query) => (await query.getRawMany()).map(({ age }) => age);
  const either = ages.having('size', 1).having('age', 40).orHaving('size', 2);
  expect(await found(either)).toEqual([18, 40]);
  expect(await found(either.andHaving('age', LessThan(30)))).toEqual([18]);
  expect(await found(ages.orHaving(({ count }) => count(), 2))).toEqual([18]);
});

describe('with versions', () => {
  @Scopes({ second: (qb, alias) => qb.orderBy(`${alias}.id`).skip(1).take(1) })
  @Entity('draft')
  class Draft {
    @PrimaryColumn('int') id;
    @VersionColumn() version;
    @UpdateDateColumn() updatedAt;
  }
  const own = useDatabase([Draft], {
    seed: (source) =>
      insertRows(
        source,
        'draft',
        [1, 2, 3].map((id) => ({ id, version: id })),
      ),
  });
  const drafts = () => typedQuery(own.source.manager, Draft, 'd');

  test('an optimistic lock lets getOne give only the expected version or update date', async () => {
    const locked = (version) => drafts().where('d.id', 2).setLock('optimistic', version);
    const { updatedAt } = await locked(2).getOne();
    expect((await locked(updatedAt).getOneOrFail()).id).toBe(2);
    for (const stale of [0, 1, new Date(0)])
      await expect(locked(stale).getOne()).rejects.toThrow(OptimisticLockVersionMismatchError);
    for (const method of ['getMany', 'getCount', 'paginate'])
      await refused(() => locked(2)[method](), 'INVALID_ARGUMENT', 'only in getOne()');
    await refused(() => locked(undefined), 'INVALID_ARGUMENT', 'a version');
    await refused(
      () => users().setLock('optimistic', 1).getOne(),
      'INVALID_ARGUMENT',
      '@VersionColumn',
    );
    await refused(() => users().setLock('pessimistic_write', 1), 'INVALID_ARGUMENT', 'aliases');
  });

  test("a scope's window holds for getOne, and not for getCount", async () => {
    const second = drafts().scoped('second');
    expect([await second.getOne(), await second.getCount()]).toEqual([
      (await second.getMany())[0],
      3,
    ]);
  });
});

test('distinctOn takes the first row of each, or is refused by name', async () => {
  const query = users()
    .innerJoin('u.notes', 'n')
    .distinctOn('u.id')
    .select({ id: 'n.id' })
    .orderBy('u.id')
    .orderBy('n.words', 'DESC');
  if (database === 'postgres') expect(idsInOrder(await query.getRawMany())).toEqual([2, 3]);
  else await refused(() => query.getRawMany(), 'UNSUPPORTED_DATABASE', 'distinctOn');
});

test.each([
  [(q) => q.where('u.age', undefined), 'with undefined'],
  [(q) => q.where('u.age', In([1, undefined])), 'with undefined'],
  [(q) => q.where('u.name', { id: 1 }), 'an object'],
  [(q) => q.where('u.nmae', 'x'), 'Did you mean "u.name"'],
  [(q) => q.where('x.id', 1), 'no alias'],
  [(q) => q.where((group) => group), 'returns its conditions'],
  [(q) => q.leftJoin('u.name', 'n'), 'no relation'],
  [(q) => q.leftJoin('u.boss', 'u'), 'twice'],
  [(q) => q.leftJoin(Note, 'n'), 'needs a condition'],
  [(q) => q.leftJoin('u.boss', 'b"; --'), 'letters'],
  [(q) => q.whereColumns('u.id', '= 1 OR', 'u.id'), 'one of'],
  [(q) => q.orderBy('u.id', 'DESC; --'), '"ASC" or "DESC"'],
  [(q) => q.limit('1'), 'whole number'],
  [(q) => q.having(({ sum }) => sum('u.name'), 1), 'no number'],
  [(q) => q.having(({ max }) => max('u.active'), true), 'not every database'],
  [(q) => q.whereIn('u.id', ({ from }) => from(Note, 'n')), 'exactly one'],
])('refusal %#', (narrow, message) =>
  refused(() => idsOf(narrow(users())), 'INVALID_ARGUMENT', message),
);

describe('with tenants, transformers and subclasses', () => {
  @TableInheritance({ column: { type: 'varchar', name: 'kind' } })
  @Entity('ware')
  class Ware {
    @PrimaryColumn('int') id;
    @Column('int', { transformer: { to: (price) => price * 100, from: (cents) => cents / 100 } })
    price;
    @ManyToOne(() => Bin) bin;
  }
  @DefaultScopes({ last: (qb, alias) => qb.orderBy(`${alias}.id`, 'DESC') })
  @Scopes({ one: (qb) => qb.limit(1), two: (qb) => qb.limit(2) })
  @Entity('bin')
  class Bin {
    @PrimaryColumn('int') id;
    @ManyToOne(() => Label) label;
    @OneToMany(() => Pen, (pen) => pen.bin) pens;
    @OneToMany(() => Ink, (ink) => ink.bin) inks;
  }
  @Entity('label')
  class Label {
    @PrimaryColumn('bigint', { transformer: { to: (id) => id, from: Number } }) id;
  }
  @ChildEntity('pen')
  class Pen extends Ware {}
  @ChildEntity('quill')
  class Quill extends Pen {}
  @ChildEntity('ink')
  class Ink extends Ware {}

  const other = useDatabase([...shop, Ware, Pen, Quill, Ink, Bin, Label], {
    async seed(source) {
      await seedShop(source);
      await source.manager.insert(Label, { id: 5 });
      await source.manager.insert(Bin, [{ id: 1, label: { id: 5 } }, { id: 2 }]);
      await source.manager.insert(Pen, { id: 1, price: 2.5 });
      await source.manager.insert(Ink, { id: 2, price: 4, bin: { id: 1 } });
    },
  });

  test('a join that would leave out the subclasses of a child entity is refused', async () => {
    const bins = typedQuery(other.source.manager, Bin, 'b');
    const idsIn = (path) => bins.innerJoin(path, 'w').select({ id: 'w.id' }).getRawMany();
    await refused(() => idsIn('b.pens'), 'UNSUPPORTED_QUERY', /Pen.*Quill/);
    expect(await idsIn('b.inks')).toEqual([{ id: 2 }]);
  });

  test('a kept query gives each tenant its own rows, in its subqueries too', async () => {
    const stocked = typedQuery(other.source.manager, ShopItem, 'i').select({
      shelf: 'i.homeShelf.id',
    });
    const query = typedQuery(other.source.manager, ShopShelf, 's')
      .whereIn('s.id', stocked)
      .select({ id: 's.id', items: stocked.count() });
    const stream = asOrg(2, () => query.stream());
    expect(await Promise.all([1, 2].map((org) => asOrg(org, () => query.getRawMany())))).toEqual([
      [{ id: 1, items: 2 }],
      [{ id: 5, items: 2 }],
    ]);
    expect((await asOrg(1, () => stream.next())).value).toEqual({ id: 5, items: 2 });
    await stream.return();
    await refused(() => query.getRawMany(), 'MISSING_TENANT');
  });

  test("a limit keeps the rows of a scope's order, in a subquery too", async () => {
    const first = typedQuery(other.source.manager, Bin, 'b').select({ id: 'b.id' }).limit(1);
    const around = typedQuery(other.source.manager, first, 'f').select({ id: 'f.id' });
    expect([await first.getRawMany(), await around.getRawMany()]).toEqual([
      [{ id: 2 }],
      [{ id: 2 }],
    ]);
  });

  test("a scope's limit holds in whereIn", async () => {
    const bins = typedQuery(other.source.manager, Bin, 'b');
    const within = (scope) =>
      bins.whereIn('b.id', bins.scoped(scope).orderBy('b.id').select({ id: 'b.id' })).getMany();
    expect([ids(await within('one')), ids(await within('two'))]).toEqual([[1], [1, 2]]);
  });

  test('a foreign key has the values of the key that it refers to', async () => {
    const labels = typedQuery(other.source.manager, Bin, 'b')
      .select({ label: 'b.label.id' })
      .orderBy('b.id');
    expect(await labels.getRawMany()).toEqual([{ label: 5 }, { label: null }]);
  });

  test('a joined subclass has only its own rows', async () => {
    const query = typedQuery(other.source.manager, Bin, 'b').leftJoin(Pen, 'p', (on) =>
      on.whereColumns('p.id', '=', 'b.id'),
    );
    expect(await query.select({ pen: 'p.id' }).orderBy('b.id').getRawMany()).toEqual([
      { pen: 1 },
      { pen: null },
    ]);
  });

  test('a transformer works both ways, and not on a missing row; a subclass keeps to its own', async () => {
    const dearer = MoreThan(2);
    const query = typedQuery(other.source.manager, Pen, 'p')
      .leftJoin(Ware, 'w', (on) => on.where('w.price', 9))
      .where('p.price', dearer)
      .select(({ from }) => ({
        price: 'p.price',
        none: 'w.price',
        ink: from(Ink, 'i').select(({ min }) => ({ price: min('i.price') })),
      }));
    for (let round = 0; round < 2; round++)
      expect(await query.getRawMany()).toEqual([{ price: 2.5, none: null, ink: 4 }]);
    await refused(
      () => query.select(({ sum }) => ({ total: sum('p.price') })).getRawMany(),
      'INVALID_ARGUMENT',
      'transformer',
    );
  });
});

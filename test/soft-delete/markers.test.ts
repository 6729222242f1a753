import {
  Column,
  DataSource,
  Entity,
  EntitySchema,
  ManyToOne,
  MoreThan,
  PrimaryColumn,
} from 'typeorm';
import {
  CascadeSoftDelete,
  DeletedByColumn,
  DeleteMarker,
  runWithContext,
  scopeRepository,
  TenantScope,
  UniqueAmongLive,
} from 'typeorm-scopekit';
import { checkScopes } from 'typeorm-scopekit/check';
import { describe, expect, test } from 'vitest';
import {
  database,
  ids,
  insertRows,
  isTypeorm1,
  refused,
  tableRows,
  useDatabase,
} from '../support/database.js';
import { deletedIds, KINDS, markedEntity } from '../support/schemas/markers.js';

const DECLARED = Object.keys(KINDS).filter((kind) => KINDS[kind].marker);
const id = { type: 'int', primary: true };

/** A shelf, which declares nothing, has books. A club cascades to its posts. */
function entitiesOf(kind) {
  const [shelf, book, club, post] = ['shelf', 'book', 'club', 'post'].map(
    (one) => `${one}_${kind}`,
  );
  const toOne = (target) => ({ parent: { type: 'many-to-one', target, inverseSide: 'children' } });
  const toMany = (target) => ({ children: { type: 'one-to-many', target, inverseSide: 'parent' } });
  const Book = markedEntity(book, kind, {
    columns: { code: { type: 'int', nullable: true }, by: { type: 'int', nullable: true } },
    relations: toOne(shelf),
  });
  UniqueAmongLive(['code'])(Book);
  DeletedByColumn({ from: 'userId' })(Book, 'by');
  const Club = markedEntity(club, kind, { relations: toMany(post) });
  CascadeSoftDelete()(Club, 'children');
  return [
    new EntitySchema({ name: shelf, columns: { id }, relations: toMany(book) }),
    Book,
    Club,
    markedEntity(post, kind, { relations: toOne(club) }),
  ];
}

@Entity('stamp')
class Stamp {
  @PrimaryColumn('int') id;
  @DeleteMarker({ live: null, unit: 'seconds' }) @Column('bigint', { nullable: true }) gone;
}

class Audit {
  @DeleteMarker({ live: true }) @Column('boolean', { nullable: true }) active;
}
@Entity('note')
class Note {
  @PrimaryColumn('int') id;
  @Column('int', { default: 7 }) size;
  @ManyToOne(() => Stamp) stamp;
  @Column(() => Audit, { prefix: false }) audit;
}

const Seat = markedEntity('seat', 'flag', {
  columns: { org: { type: 'int' } },
  relations: { guest: { type: 'many-to-one', target: 'guest', inverseSide: 'seats' } },
});
const Guest = markedEntity('guest', 'seconds', {
  columns: { name: { type: 'int', default: 0 } },
  relations: { seats: { type: 'one-to-many', target: 'seat', inverseSide: 'guest' } },
});
TenantScope('org')(Seat);
TenantScope({ through: 'seats' })(Guest);

const db = useDatabase([...DECLARED.flatMap(entitiesOf), Note, Stamp, Seat, Guest]);

describe.each(DECLARED)('a marker of the kind "%s"', (kind) => {
  const [shelf, book, club, post] = ['shelf', 'book', 'club', 'post'].map(
    (one) => `${one}_${kind}`,
  );
  const { live, old } = KINDS[kind];
  const deleted = (table = book) => deletedIds(db.owner, table, kind);
  /** Book 1 is live, and the app has deleted book 2. */
  async function seeded() {
    for (const table of [book, shelf, post, club]) await db.owner.query(`DELETE FROM ${table}`);
    await insertRows(db.owner, shelf, [{ id: 1 }]);
    await insertRows(db.owner, book, [
      { id: 1, code: 1, parentId: 1, ...live },
      { id: 2, code: 2, parentId: 1, ...old },
    ]);
    return db.source.manager;
  }

  test('hides deleted rows from reads, joins and relations, until they are asked for', async () => {
    const manager = await seeded();
    const books = scopeRepository(db.source, book);
    const either = () => books.createQueryBuilder('b').where('b.id = 1').orWhere('b.id = 2');
    expect(ids(await manager.find(book))).toEqual([1]);
    expect([ids(await either().getMany()), await either().getCount()]).toEqual([[1], 1]);
    expect(ids((await books.paginate()).items)).toEqual([1]);
    expect(ids((await books.cursorPaginate({ first: 5 })).items)).toEqual([1]);
    expect(ids(await manager.find(book, { withDeleted: true }))).toEqual([1, 2]);
    expect(ids(await books.withDeleted().find())).toEqual([1, 2]);
    expect(ids(await books.onlyDeleted().find())).toEqual([2]);

    for (const relationLoadStrategy of ['join', 'query']) {
      const options = { relations: { children: true }, relationLoadStrategy };
      expect(ids((await manager.find(shelf, options))[0].children)).toEqual([1]);
    }
    const joined = manager
      .createQueryBuilder(shelf, 's')
      .leftJoinAndSelect('s.children', 'b', 'b.id = 2 OR b.id = 1');
    expect(ids((await joined.getOne()).children)).toEqual([1]);
    const shelves = scopeRepository(db.source, shelf);
    const [{ children }] = await shelves
      .scopeRelation('children', (r) => r.onlyDeleted())
      .find({ relations: { children: true } });
    expect(ids(children)).toEqual([2]);
    expect(await manager.countBy(shelf, { children: { id: 2 } })).toBe(0);
    expect(await manager.countBy(shelf, { children: MoreThan(1) })).toBe(0);
    const loaded = manager.createQueryBuilder().relation(shelf, 'children').of(1).loadMany();
    expect(ids(await loaded)).toEqual([1]);
  });

  test('an insert that leaves it out is live', async () => {
    const manager = await seeded();
    const saved = await manager.save(book, { id: 3 });
    await manager.insert(book, [{ id: 4 }, { id: 5 }]);
    await manager.upsert(book, [{ id: 2, code: 9 }, { id: 6 }], ['id']);
    await manager.createQueryBuilder().insert().into(book, ['id']).values({ id: 7 }).execute();
    if (isTypeorm1) {
      await manager
        .createQueryBuilder()
        .insert()
        .into(book, ['id'])
        .valuesFromSelect((qb) => qb.select('s.id + 7').from(shelf, 's'))
        .execute();
    }
    expect(ids(await manager.find(book))).toEqual([1, 3, 4, 5, 6, 7, ...(isTypeorm1 ? [8] : [])]);
    const stored = (await tableRows(db.owner, book, 'id', 'mark')).filter(([id]) => id !== 2);
    expect(new Set(stored.map(([, mark]) => String(mark))).size).toBe(1);
    expect(saved.mark).toEqual((await manager.findOneBy(book, { id: 3 })).mark);
  });

  test("TypeORM's own four calls write it, with who deleted", async () => {
    const manager = await seeded();
    const read = () => manager.findOne(book, { where: { id: 1 }, withDeleted: true });
    const [before, stale] = [await read(), await tableRows(db.owner, book, 'id', 'mark')];
    await runWithContext({ userId: 5 }, () => manager.softDelete(book, [1, 2]));
    expect([await deleted(), (await read()).by]).toEqual([[1, 2], 5]);
    expect((await tableRows(db.owner, book, 'id', 'mark'))[1]).toEqual(stale[1]);
    await manager.restore(book, 1);
    expect(await read()).toEqual(before);

    const removed = await manager.softRemove(book, await read());
    expect([await deleted(), removed]).toEqual([[1, 2], await read()]);
    expect([await manager.recover(book, removed), await deleted()]).toEqual([before, [2]]);
    await manager.restore(book, 2);
    expect(await deleted()).toEqual([]);
  });

  test('a deleted row gives up its unique value, and cannot take it back', async () => {
    const manager = await seeded();
    await expect(manager.insert(book, { id: 3, code: 1 })).rejects.toThrow(/unique|duplicate/i);
    await manager.insert(book, { id: 3, code: 2 });
    await refused(() => manager.restore(book, 2), 'RESTORE_CONFLICT', 'code');
    expect(await deleted()).toEqual([2]);
  });

  test('a purge goes by its moment, also in rows that the app marked', async () => {
    const manager = await seeded();
    await manager.insert(book, { id: 3 });
    await manager.softDelete(book, 3);
    const purged = async (deletedBefore) =>
      (await scopeRepository(db.source, book).purge({ deletedBefore })).purged;
    expect(await purged('2003-04-01')).toEqual({});
    expect(await purged(new Date(Date.now() - 60_000))).toEqual({ [book]: 1 });
    expect(await purged('9999-12-31T23:59:59Z')).toEqual({ [book]: 1 });
    expect(await tableRows(db.owner, book, 'id')).toEqual([1]);
  });

  test('a restore brings back what its deletion took, also one that the app made', async () => {
    const manager = await seeded();
    await insertRows(db.owner, club, [
      { id: 1, ...live },
      { id: 2, ...old },
    ]);
    await insertRows(db.owner, post, [
      { id: 1, parentId: 1, ...live },
      { id: 2, parentId: 1, ...live },
      { id: 3, parentId: 2, ...old },
    ]);
    await manager.softDelete(post, 2);
    const removed = await manager.softRemove(club, { id: 1 });
    expect(await deleted(post)).toEqual([1, 2, 3]);
    expect(await manager.findOne(club, { where: { id: 1 }, withDeleted: true })).toMatchObject(
      removed,
    );
    await manager.restore(club, [1, 2]);
    expect([await deleted(club), await deleted(post)]).toEqual([[], [2]]);
  });
});

test('the schema is stable, and the check knows each marker', async () => {
  const { upQueries } = await db.owner.driver.createSchemaBuilder().log();
  expect(upQueries.filter(({ query }) => /index|scopekit_live/i.test(query))).toEqual([]);

  for (const kind of DECLARED) {
    await insertRows(db.owner, `club_${kind}`, [{ id: 9, ...KINDS[kind].old }]);
    await insertRows(db.owner, `post_${kind}`, [{ id: 9, parentId: 9, ...KINDS[kind].live }]);
  }
  const { findings } = await checkScopes(db.owner, { data: true });
  const found = (code) => findings.filter((one) => one.code === code).map(({ entity }) => entity);
  expect(found('LIVE_UNDER_DELETED')).toEqual(DECLARED.map((kind) => `post_${kind}`).sort());
  expect(found('UNIQUE_AMONG_DELETED')).toEqual([]);
});

test('the check reports a unique key that has the flag, which lets only one row be deleted', async () => {
  await db.owner.query('CREATE UNIQUE INDEX once ON seat (org, mark)');
  const { findings } = await checkScopes(db.owner);
  await db.owner.query(`DROP INDEX once${/mysql|maria/.test(db.options.type) ? ' ON seat' : ''}`);
  expect(findings.find(({ code }) => code === 'UNIQUE_AMONG_DELETED').message).toContain(
    "@UniqueAmongLive(['org'])",
  );
});

describe('what a stored value means', () => {
  test('NULL is live, in a flag and in a count', async () => {
    const { manager } = db.source;
    await insertRows(db.owner, 'note', [{ id: 1, active: null }]);
    await insertRows(db.owner, 'book_millis', [{ id: 20, mark: null }]);
    await manager.insert(Stamp, { id: 1 });
    for (const [entity, id] of [
      [Note, 1],
      ['book_millis', 20],
      [Stamp, 1],
    ]) {
      const rows = scopeRepository(db.source, entity);
      const counts = async () => [
        await rows.countBy({ id }),
        await rows.onlyDeleted().countBy({ id }),
      ];
      if (entity !== Note) await rows.purge({ deletedBefore: '2999-01-01' });
      expect(await counts()).toEqual([1, 0]);
      await rows.softDelete(id);
      expect(await counts()).toEqual([0, 1]);
      await rows.restore(id);
      expect(await counts()).toEqual([1, 0]);
    }
  });

  test('a fixed date is live in any time zone', async () => {
    const marks = {
      far: ['9999-12-30 10:00:00', '9999-12-31 23:59:59'],
      past: ['1970-01-01 12:00:00', '1970-01-02 14:00:00'],
    };
    for (const [kind, values] of Object.entries(marks)) {
      await insertRows(
        db.owner,
        `book_${kind}`,
        values.map((mark, index) => ({ id: 20 + index, mark })),
      );
      const books = scopeRepository(db.source, `book_${kind}`);
      await books.purge({ deletedBefore: '9999-12-31T23:59:59Z' });
      expect(ids(await books.findBy({ id: MoreThan(19) }))).toEqual([20, 21]);
    }
  });

  test('beside a date, the flag decides, and a row without the date is never old', async () => {
    const books = scopeRepository(db.source, 'book_flag');
    await insertRows(db.owner, 'book_flag', [
      { id: 20, mark: false, at: KINDS.flag.old.at },
      { id: 21, mark: true },
    ]);
    await books.purge({ deletedBefore: '2999-01-01' });
    expect(ids(await books.findBy({ id: MoreThan(19) }))).toEqual([20]);
    await books.restore(21);
    expect(ids(await books.findBy({ id: MoreThan(19) }))).toEqual([20, 21]);
  });

  test.each([
    ['update', (books, row) => books.update(30, row)],
    ['save', (books, row, loaded) => books.save(Object.assign(loaded, row))],
    ['upsert', (books, row) => books.upsert({ id: 30, ...row }, ['id'])],
  ])('a row that %s revives and deletes by its flag is not old', async (call, write) => {
    await db.owner.query('DELETE FROM book_flag');
    await insertRows(db.owner, 'book_flag', [{ id: 30, ...KINDS.flag.old }]);
    const books = scopeRepository(db.source, 'book_flag').withDeleted();
    const read = () => books.findOneBy({ id: 30 });
    const loaded = await read();
    await write(books, { mark: true, code: 1 }, loaded);
    expect((await read()).at.getFullYear()).toBe(2003);
    await write(books, { mark: false }, loaded);
    expect(await read()).toMatchObject({ mark: false, at: null });
    await write(books, { mark: true }, loaded);
    await books.purge({ deletedBefore: '2020-01-01' });
    expect(await read()).toMatchObject({
      mark: true,
      at: call === 'upsert' ? null : expect.any(Date),
    });
  });

  test('a row with a flag alone keeps its parent from a purge, and does not stop that', async () => {
    await insertRows(
      db.owner,
      'stamp',
      [7, 8].map((id) => ({ id, gone: KINDS.seconds.old.mark })),
    );
    await insertRows(db.owner, 'note', [{ id: 7, active: false, stampId: 7 }]);
    const report = await scopeRepository(db.source, Stamp).purge({ deletedBefore: '2020-01-01' });
    expect(report).toMatchObject({ purged: { Stamp: 1 }, skippedIds: [{ id: 7 }] });
  });

  test('a number that is too small for a time is deleted, and never old', async () => {
    const marks = { seconds: [1, -1], millis: [1, KINDS.seconds.old.mark] };
    for (const [kind, values] of Object.entries(marks)) {
      await insertRows(
        db.owner,
        `book_${kind}`,
        values.map((mark, index) => ({ id: 40 + index, mark })),
      );
      const books = scopeRepository(db.source, `book_${kind}`);
      await books.purge({ deletedBefore: '2999-01-01' });
      expect(ids(await books.onlyDeleted().find())).toEqual([40, 41]);
    }
  });

  test('rows that are inserted as deleted keep their own keys', async () => {
    const notes = [
      { id: 11, audit: { active: false } },
      { id: 12, size: 1 },
      { id: 13, audit: { active: false }, size: 2 },
    ];
    await db.source.manager.insert(Note, notes);
    const stored = await db.source.manager.find(Note, {
      withDeleted: true,
      order: { id: 'DESC' },
      take: 3,
    });
    expect(stored.reverse().map(({ size, audit }) => [size, audit.active])).toEqual([
      [7, false],
      [1, true],
      [2, false],
    ]);
    expect(notes).toMatchObject(stored.map(({ id, size }) => ({ id, size })));
  });

  test('a deleted membership gives no tenant, and a tenant cannot mark its member', async () => {
    await insertRows(db.owner, 'guest', [
      { id: 1, mark: 0 },
      { id: 2, mark: 0 },
    ]);
    await insertRows(db.owner, 'seat', [
      { id: 1, org: 1, guestId: 1, mark: false },
      { id: 2, org: 1, guestId: 2, mark: true },
    ]);
    const { manager } = db.source;
    await runWithContext({ org: 1 }, async () => {
      await refused(() => manager.update(Guest, 1, { mark: 5 }), 'OUT_OF_SCOPE');
      await refused(() => manager.save(Guest, { id: 1, mark: 5 }), 'OUT_OF_SCOPE');
      await manager.update(Guest, 1, { mark: 0, name: 3 });
      expect(await manager.find(Guest)).toMatchObject([{ id: 1, name: 3 }]);
    });
  });
});

test.skipIf(database === 'sqlite')(
  'the index of live rows follows a marker that is added later',
  async () => {
    const synchronized = async (isMarked) => {
      const Tag = new EntitySchema({
        name: 'tag',
        columns: { id, code: { type: 'int' }, ...KINDS.flag.columns },
      });
      UniqueAmongLive(['code'])(Tag);
      if (isMarked) DeleteMarker({ live: false })(Tag, 'mark');
      const source = await new DataSource({
        ...db.options,
        entities: [Tag],
        synchronize: true,
      }).initialize();
      await source.destroy();
    };
    await synchronized(false);
    await synchronized(true);
    await insertRows(db.owner, 'tag', [
      { id: 1, code: 1, mark: true },
      { id: 2, code: 1, mark: false, at: KINDS.flag.old.at },
    ]);
    await expect(insertRows(db.owner, 'tag', [{ id: 3, code: 1, mark: false }])).rejects.toThrow(
      /unique|duplicate/i,
    );
  },
);

describe('what is refused', () => {
  const start = (...entities) => new DataSource({ ...db.options, entities }).initialize();
  const declared = (marker, columns, relations) => {
    const schema = new EntitySchema({ name: 'row', columns: { id, ...columns }, relations });
    DeleteMarker(marker)(schema, 'mark');
    return schema;
  };

  test.each([
    [undefined, '"live"'],
    [{ live: 'yes' }, '"live"'],
    [{ live: 0 }, '"unit"'],
    [{ live: 0, units: 'seconds' }, 'Did you mean "unit"'],
    [{ live: false, unit: 'seconds' }, 'only beside a number'],
    [{ live: new Date() }, 'no deletion has'],
    [{ live: new Date('never') }, 'no deletion has'],
  ])('the options %j', (marker, text) =>
    refused(() => declared(marker, {}), 'INVALID_DECLARATION', text),
  );

  test.each([
    [{ live: false }, { mark: { type: 'varchar' } }, 'a boolean or an integer'],
    [{ live: false }, {}, 'no column'],
    [{ live: 0, unit: 'seconds' }, { mark: { type: Date } }, 'an integer'],
    [{ live: null, unit: 'seconds' }, { mark: { type: 'int' } }, 'not nullable'],
    [KINDS.far.marker, { mark: { type: 'int' } }, 'a date column'],
    [KINDS.seconds.marker, { ...KINDS.flag.columns, mark: { type: 'int' } }, 'Keep one'],
  ])('%j on the columns %j', (marker, columns, text) =>
    refused(() => start(declared(marker, columns)), 'INVALID_DECLARATION', text),
  );

  test.runIf(database === 'mysql')('a fixed date that the column cannot hold', () =>
    refused(
      () => start(declared(KINDS.far.marker, { mark: { type: 'timestamp' } })),
      'INVALID_DECLARATION',
      'such as datetime',
    ),
  );

  test('a flag alone, in a cascade and in a purge', async () => {
    const row = declared(
      { live: false },
      { mark: { type: Boolean } },
      {
        parent: { type: 'many-to-one', target: 'row' },
        children: { type: 'one-to-many', target: 'row', inverseSide: 'parent' },
      },
    );
    CascadeSoftDelete()(row, 'children');
    const remedy = /flag alone\. Add a @DeleteDateColumn\(\) beside/;
    await refused(() => start(row), 'INVALID_DECLARATION', remedy);
    const purge = () => scopeRepository(db.source, Note).purge({ deletedBefore: new Date() });
    await refused(purge, 'NOT_SOFT_DELETABLE', remedy);
  });
});

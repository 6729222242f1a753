import { EntitySchema, In, LessThan } from 'typeorm';
import {
  paginate,
  RestrictSoftDelete,
  runWithContext,
  scopeRepository,
  TenantScope,
  withoutScopes,
} from 'typeorm-scopekit';
import { checkScopes } from 'typeorm-scopekit/check';
import { paginateQuery } from 'typeorm-scopekit/query';
import { loadRelations } from 'typeorm-scopekit/typed';
import { describe, expect, test } from 'vitest';
import { database, insertRows, refused, tableRows, useDatabase } from '../../support/database.js';
import {
  columnsOf,
  MANY,
  rowsOfTenant,
  seedSharded,
  shardedEntities,
  TABLES,
  workAsTenant,
} from '../../support/schemas/sharded.js';

const isPostgres = database === 'postgres';

/** On PostgreSQL each tenant has a partition. */
async function createTables(source) {
  for (const [table, link] of Object.entries(TABLES)) {
    const [parent] = link.split('_');
    const key = link && `, FOREIGN KEY (org, ${parent}_id) REFERENCES ${parent} (org, id)`;
    const columns = columnsOf(table, { moment: isPostgres ? undefined : 'datetime(6)' });
    await source.query(
      `CREATE TABLE ${table} (${columns}${key})${isPostgres ? ' PARTITION BY LIST (org)' : ''}`,
    );
    if (link) await source.query(`CREATE INDEX ${table}_parent ON ${table} (org, ${parent}_id)`);
    for (const org of isPostgres ? [1, 2] : [])
      await source.query(
        `CREATE TABLE ${table}_${org} PARTITION OF ${table} FOR VALUES IN (${org})`,
      );
  }
}

const useSharded = (hasWholeKey) =>
  useDatabase(shardedEntities(hasWholeKey), {
    before: createTables,
    seed: seedSharded,
    reset: true,
    ...(isPostgres && {
      extra: { options: '-c lock_timeout=2000 -c plan_cache_mode=force_custom_plan' },
    }),
  });

describe.each([
  ['(org, id)', true],
  ['id', false],
])("where ids repeat between tenants, and the entity's key is %s", (_, hasWholeKey) => {
  const db = useSharded(hasWholeKey);

  test("a tenant's work changes no row of another, and names none of its partitions", async () => {
    const before = await rowsOfTenant(db.owner, 2);
    const locker = db.owner.createQueryRunner();
    // A statement that plans to touch one of them would time out here.
    if (isPostgres) await locker.query('BEGIN; LOCK board_2, card_2, remark_2');
    try {
      await workAsTenant(db.source);
    } finally {
      if (isPostgres) await locker.query('ROLLBACK');
      await locker.release();
    }
    expect(await rowsOfTenant(db.owner, 2)).toEqual(before);
  });

  test('a tenant can take an id that another has', async () => {
    await db.source.query(`INSERT INTO board (org, id, name) VALUES (2, 7, 'theirs')`);
    const saved = await runWithContext({ org: 1 }, () =>
      db.source.manager.save('board', { id: 7 }),
    );
    expect(saved).toMatchObject({ org: 1, name: 'new' });
    expect((await tableRows(db.owner, 'board', 'id', 'org', 'name')).slice(4)).toEqual([
      [7, 1, 'new'],
      [7, 2, 'theirs'],
    ]);
  });

  test.each([
    ['admin code', (body) => withoutScopes(['tenant'], body)],
    ['code for several tenants', (body) => runWithContext({ org: In([1, 2]) }, body)],
  ])('%s cascades and purges the rows that it names', async (_, within) => {
    const before = await rowsOfTenant(db.owner, 2);
    const [boards, cards] = ['board', 'card'].map((name) => scopeRepository(db.source, name));
    await within(async () => {
      await boards.softDelete({ org: 1, id: 2 });
      expect(await cards.countBy({ org: 1 })).toBe(1);
      await boards.restore({ org: 1, id: 2 });
      expect(await cards.countBy({ org: 1 })).toBe(MANY + 1);
      await boards.softDelete({ org: 1 });
      await cards.restore({ org: 1, id: 1 });
      expect(await boards.purge({ deletedBefore: '2999-01-01' })).toMatchObject({
        purged: { board: 1, card: MANY, remark: MANY },
        skippedIds: [{ org: 1, id: 1 }],
      });
    });
    expect(await rowsOfTenant(db.owner, 2)).toEqual(before);
  });

  if (hasWholeKey) return;

  describe.each([
    ['admin code', (body) => withoutScopes(['tenant'], body)],
    ['code for several tenants', (body) => runWithContext({ org: In([1, 2]) }, body)],
  ])('%s', (_, within) => {
    const names = (rows) => rows.map(({ name }) => name).sort();

    test('joins each row to its own relatives, and counts each', () =>
      within(async () => {
        const [boards, cards] = ['board', 'card'].map((name) => scopeRepository(db.source, name));
        const board = await boards.findOne({
          where: { org: 1, id: 1 },
          relations: { cards: true },
        });
        expect(names(board.cards)).toEqual(['1-1']);
        const card = await cards.findOne({ where: { org: 2, id: 1 }, relations: { board: true } });
        expect(card.board.name).toBe('2-2');
        expect(names(await boards.scoped('withCard', { name: '1-1' }).find())).toEqual(['1-1']);
        expect(names(await boards.findBy({ cards: LessThan(2) }))).toEqual(['1-1', '2-2']);

        const where = { cards: { version: 1 } };
        expect(await boards.countBy(where)).toBe(4);
        const joined = () => boards.createQueryBuilder('b').innerJoin('b.cards', 'c');
        expect(await joined().select('c.name', 'name').where('c.id = 1').getRawMany()).toHaveLength(
          2,
        );
        await db.source.query(`INSERT INTO board (org, id, name) VALUES (2, 7, 'alone')`);
        await db.source.query(`INSERT INTO card (org, id, board_id) VALUES (2, 7000, 7)`);
        const page = await paginate(joined().orderBy('b.id', 'DESC'), { limit: 1 });
        expect([names(page.items), page.meta.totalItems]).toEqual([['alone'], 5]);
        const { raw } = await boards
          .createQueryBuilder('b')
          .select('b.id')
          .where('b.id = 7')
          .getRawAndEntities();
        expect(raw).toEqual([{ b_id: 7 }]);
        const alone = await boards.findOne({
          where: { id: 7 },
          relations: { cards: true },
          relationLoadStrategy: 'query',
        });
        expect(alone.cards).toMatchObject([{ id: 7000 }]);
      }));

    test('is refused what would make one entity of two rows, or load by an id that two have', () =>
      within(async () => {
        const [boards, cards] = ['board', 'card'].map((name) => scopeRepository(db.source, name));
        const own = { where: { org: 1, id: 1 } };
        for (const read of [
          () => boards.find(),
          () => boards.find({ select: { name: true, id: true } }),
          () => boards.findAndCount({ relations: { cards: true }, take: 1 }),
          () => boards.paginate({ limit: 1, relations: { cards: true } }),
          () => boards.cursorPaginate({ first: 1 }),
          () =>
            boards.findOne({ ...own, relations: { cards: true }, relationLoadStrategy: 'query' }),
          () =>
            cards.findOne({ ...own, relations: { board: true }, relationLoadStrategy: 'query' }),
          () => boards.findOne({ ...own, loadRelationIds: true }),
          () => boards.createQueryBuilder().relation('cards').of(1).loadMany(),
          async () => loadRelations(boards, await boards.find(own), { cards: true }),
        ])
          await refused(read, 'UNSUPPORTED_QUERY', 'also names a row of another tenant');
      }));
  });

  test('admin code cannot write an entity whose key names the rows of two tenants', async () => {
    await db.source.query(`INSERT INTO board (org, id, name) VALUES (2, 7, 'theirs')`);
    const before = await rowsOfTenant(db.owner, 2);
    const boards = db.source.getRepository('board');
    const calls = [
      () => boards.save({ org: 1, id: 1, name: 'x' }),
      () => boards.save({ org: 1, id: 7 }),
      () => boards.remove({ org: 1, id: 1 }),
      () => boards.softRemove({ org: 1, id: 1 }),
    ];
    for (const call of calls)
      await refused(
        () => withoutScopes(['tenant'], call),
        'UNSUPPORTED_QUERY',
        'also names a row of another tenant',
      );
    await refused(() => runWithContext({ org: In([1, 2]) }, calls[2]), 'UNSUPPORTED_QUERY');
    expect(await rowsOfTenant(db.owner, 2)).toEqual(before);
    expect(
      await withoutScopes(['tenant'], () => boards.save({ org: 2, id: 7, name: 'x' })),
    ).toMatchObject({ version: 2 });
  });
});

describe('where ids repeat, and a parent restricts', () => {
  const entities = shardedEntities(false);
  RestrictSoftDelete()(entities[0], 'cards');
  const db = useDatabase(entities, { before: createTables, seed: seedSharded });

  test("one tenant's deleted parent is not taken for another's", async () => {
    const { manager } = db.source;
    await runWithContext({ org: 1 }, () => manager.softDelete('board', { id: 1 }));
    await withoutScopes(['tenant'], async () => {
      const card = { id: 5000, board_id: 1 };
      await refused(() => manager.insert('card', { ...card, org: 1 }), 'PARENT_DELETED');
      await manager.insert('card', { ...card, org: 2 });
      await refused(
        () => manager.update('card', { id: 5000 }, { org: 1 }),
        'UNSUPPORTED_QUERY',
        'in part',
      );
      await refused(
        () => manager.update('card', { id: 5000 }, { ...card, org: 1 }),
        'PARENT_DELETED',
      );
    });
    const { findings } = await checkScopes(db.owner, { data: true });
    expect(findings.map(({ code }) => code)).not.toContain('LIVE_UNDER_DELETED');
  });
});

describe('where rows link by an id alone to a table whose key has the tenant', () => {
  const Pin = new EntitySchema({
    name: 'pin',
    columns: { id: { type: 'int', primary: true } },
    relations: {
      board: { type: 'many-to-one', target: 'board', createForeignKeyConstraints: false },
    },
  });
  TenantScope({ through: 'board' })(Pin);
  const db = useDatabase([...shardedEntities(false), Pin], {
    before: createTables,
    async seed(source) {
      await source.query('INSERT INTO board (org, id) VALUES (1, 1), (2, 7)');
      await insertRows(source, 'pin', [{ id: 1, boardId: 7 }]);
    },
    reset: true,
  });
  const stored = () => tableRows(db.owner, 'board', 'id', 'org');

  test("a tenant cannot take another's id, and with it those rows", async () => {
    const boards = db.source.getRepository('board');
    await runWithContext({ org: 1 }, async () => {
      for (const call of [
        () => boards.save({ id: 7 }),
        () => boards.insert([{ id: 8 }, { id: 7 }]),
        () => boards.upsert({ id: 7 }, ['org', 'id']),
      ])
        await refused(call, 'OUT_OF_SCOPE');
      for (const id of [7, 99, () => 'id + 6'])
        await refused(() => boards.update({ id: 1 }, { id }), 'UNSUPPORTED_QUERY', /pin links/);
      expect(await db.source.manager.count('pin')).toBe(0);
    });
    await runWithContext({ org: In([1, 2]) }, () =>
      refused(() => boards.insert({ org: 1, id: 7 }), 'OUT_OF_SCOPE'),
    );
    expect(await stored()).toEqual([
      [1, 1],
      [7, 2],
    ]);
  });

  test('it can write its own ids, and free ones', async () => {
    const boards = db.source.getRepository('board');
    await runWithContext({ org: 1 }, async () => {
      await boards.save({ id: 2 });
      await boards.insert({ id: 3 });
      await boards.upsert({ id: 3, name: 'up' }, ['org', 'id']);
      expect((await boards.update({ id: 1 }, { id: 1, name: 'same' })).affected).toBe(1);
    });
    expect((await stored()).map(([id]) => id)).toEqual([1, 2, 3, 7]);
  });

  test('the check reports the link', async () => {
    const { findings } = await checkScopes(db.source);
    expect(findings.filter(({ code }) => code === 'AMBIGUOUS_KEY')).toMatchObject([
      { entity: 'pin', severity: 'warning' },
    ]);
  });
});

describe('where a junction table has a tenant that TypeORM does not map, and ids repeat', () => {
  const Badge = new EntitySchema({
    name: 'badge',
    synchronize: false,
    columns: {
      id: { type: 'int', primary: true },
      org: { type: 'int' },
      gone: { type: Date, deleteDate: true, nullable: true },
    },
    relations: {
      peers: {
        type: 'many-to-many',
        target: 'badge',
        createForeignKeyConstraints: false,
        joinTable: {
          name: 'peer',
          joinColumn: { name: 'a' },
          inverseJoinColumn: { name: 'b' },
          synchronize: false,
        },
      },
    },
  });
  TenantScope('org')(Badge);
  const db = useDatabase([Badge], {
    async seed(source) {
      for (const sql of [
        'DROP TABLE IF EXISTS peer',
        `CREATE TABLE badge (org int, id int, gone ${isPostgres ? 'timestamp' : 'datetime'} NULL, PRIMARY KEY (org, id))`,
        'CREATE TABLE peer (org int, a int, b int, PRIMARY KEY (org, a, b))',
        `INSERT INTO badge VALUES (1, 1, NULL), (1, 2, NULL), (1, 3, '2001-01-01 00:00:00'), (2, 1, NULL), (2, 2, NULL), (2, 3, NULL)`,
        'INSERT INTO peer VALUES (2, 1, 2), (2, 3, 2)',
      ])
        await source.query(sql);
    },
  });

  test("no read shows another tenant's links", () =>
    runWithContext({ org: 1 }, async () => {
      const badges = scopeRepository(db.source, 'badge');
      const relations = { peers: true };
      for (const read of [
        () => badges.find({ relations }),
        () => badges.find({ relations, relationLoadStrategy: 'query' }),
        () => badges.find({ loadRelationIds: true }),
        () => badges.countBy({ peers: { id: 2 } }),
        () => badges.findBy({ peers: LessThan(1) }),
        () => badges.createQueryBuilder().relation('peers').of(1).loadMany(),
        () => paginateQuery(badges, { 'filter[peers.id]': '2' }, { filters: ['peers.id'] }),
        () => loadRelations(badges, [{ id: 1 }], relations),
      ])
        await refused(read, 'UNSUPPORTED_QUERY', /does not map its own "org"/);
      expect(await badges.count()).toBe(2);
    }));

  test("no write reaches another tenant's links, and the check reports the ids", async () => {
    const badges = scopeRepository(db.source, 'badge');
    for (const call of [
      () => badges.save({ id: 1, peers: [] }),
      () => badges.remove({ id: 1 }),
      () => badges.createQueryBuilder().relation('peers').of(1).remove(2),
      () => badges.purge({ deletedBefore: '2999-01-01' }),
    ])
      await refused(
        () => runWithContext({ org: 1 }, call),
        'UNSUPPORTED_QUERY',
        /does not map its own "org"/,
      );
    expect(await tableRows(db.owner, 'peer', 'a')).toEqual([1, 3]);

    const { findings } = await checkScopes(db.source, { data: true });
    expect(findings).toContainEqual(
      expect.objectContaining({
        code: 'AMBIGUOUS_KEY',
        severity: 'error',
        message: expect.stringContaining('6 rows of badge'),
      }),
    );
  });
});

import { DataSource, EntitySchema, In } from 'typeorm';
import { runWithContext, scopeRepository, TenantScope, withoutScopes } from 'typeorm-scopekit';
import { checkScopes } from 'typeorm-scopekit/check';
import { describe, expect, onTestFinished, test } from 'vitest';
import { database, refused, tableRows, useDatabase } from '../../support/database.js';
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

  test.skipIf(database === 'sqlite')('the check finds a link by such an id alone', async () => {
    const pin = new EntitySchema({
      name: 'pin',
      columns: { id: { type: 'int', primary: true } },
      relations: { board: { type: 'many-to-one', target: 'board' } },
    });
    TenantScope({ through: 'board' })(pin);
    const source = await new DataSource({
      ...db.options,
      entities: [...db.options.entities, pin],
    }).initialize();
    onTestFinished(() => source.destroy());
    const { findings } = await checkScopes(source);
    expect(findings.filter(({ code }) => code === 'AMBIGUOUS_KEY')).toMatchObject([
      { entity: 'pin', severity: 'warning' },
    ]);
  });
});

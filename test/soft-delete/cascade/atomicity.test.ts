import { setTimeout } from 'node:timers/promises';
import { describe, expect, test, vi } from 'vitest';
import {
  Comment,
  insertMany,
  Member,
  OF_MEMBER_1,
  Post,
  useClub,
  View,
} from '../../support/schemas/club.js';
import { database, insertRows, refused } from '../../support/database.js';

const db = useClub();

/** Runs `body` with a subscriber. */
async function subscribed(subscriber, body) {
  db.source.subscribers.push(subscriber);
  try {
    return await body();
  } finally {
    db.source.subscribers.pop();
  }
}

/** By then the views are written, and the posts and comments are not. */
const halfway = (act) => ({
  beforeQuery: (event) => (/^UPDATE .member. /.test(event.query) ? act(event) : undefined),
});
const failing = halfway(() => {
  throw new Error('halfway');
});

describe('a failure halfway', () => {
  test('changes nothing, and leaves no temporary table', async () => {
    await insertMany(db.source, 'post', 10, 1209, { memberId: 1 });
    const runner = db.source.createQueryRunner();
    await expect(subscribed(failing, () => runner.manager.softDelete(Member, 1))).rejects.toThrow(
      'halfway',
    );
    const [table] = db.statements.join().match(/scopekit_rows_\d+/);
    await expect(runner.query(`SELECT * FROM ${table}`)).rejects.toThrow(table);
    await runner.release();
    expect(await db.deleted()).toBe('');
  });

  test("leaves the caller's transaction usable, with its own work", async () => {
    await db.manager.transaction(async (manager) => {
      await manager.softDelete(Comment, 3);
      await expect(
        subscribed(failing, () => manager.softRemove(Member, { id: 1 })),
      ).rejects.toThrow('halfway');
      await manager.softDelete(View, 2);
    });
    expect(await db.deleted()).toBe('c3 v2');
  });

  test.skipIf(database === 'sqlite')('changes nothing if it is a killed connection', async () => {
    const runner = db.source.createQueryRunner();
    const isPostgres = database === 'postgres';
    const [{ id }] = await runner.query(
      `SELECT ${isPostgres ? 'pg_backend_pid' : 'CONNECTION_ID'}() AS id`,
    );
    // By then every row is written, and nothing is committed.
    const kill = {
      listenTo: () => View,
      afterSoftRemove: () =>
        db.source.query(isPostgres ? `SELECT pg_terminate_backend(${id}, 5000)` : `KILL ${id}`),
    };
    await expect(subscribed(kill, () => runner.manager.softDelete(Member, 1))).rejects.toThrow();
    await runner.release();
    expect(await db.deleted()).toBe('');
    await db.members.softDelete(1);
    expect(await db.deleted()).toBe(OF_MEMBER_1);
  });
});

test("the caller's rollback undoes a cascade", async () => {
  const work = db.manager.transaction(async (manager) => {
    await manager.softDelete(Member, 1);
    throw new Error('no');
  });
  await expect(work).rejects.toThrow('no');
  expect(await db.deleted()).toBe('');
});

test('calls at once on one connection take turns, and a listener may make its own', async () => {
  const alsoComment = {
    listenTo: () => Post,
    afterSoftRemove: ({ manager }) => manager.softDelete(Comment, 4),
  };
  await subscribed(alsoComment, () =>
    db.manager.transaction((manager) =>
      Promise.all([manager.softDelete(View, 1), manager.softDelete(Post, 1)]),
    ),
  );
  await db.posts.restore(1);
  expect(await db.deleted()).toBe('c4 v1');
});

describe.skipIf(database === 'sqlite')('a race ends as if one had come after the other', () => {
  const call = (method, entity, id) => (manager) => manager[method](entity, id);
  const [remove, restore] = ['softDelete', 'restore'].map(
    (method) => (entity, id) => call(method, entity, id),
  );

  /** Starts `second` while `first` has not committed, and commits when it waits or has ended. */
  async function race(first, second) {
    const runner = db.source.createQueryRunner();
    await runner.startTransaction();
    await first(runner.manager);
    let ended = false;
    const other = second(db.manager).finally(() => (ended = true));
    const waiting = {
      postgres: `SELECT 1 FROM pg_stat_activity WHERE datname = current_database() AND wait_event_type = 'Lock'`,
      mysql: `SELECT 1 FROM information_schema.INNODB_TRX JOIN information_schema.PROCESSLIST ON ID = trx_mysql_thread_id WHERE DB = DATABASE() AND trx_state = 'LOCK WAIT'`,
    }[database];
    try {
      await vi.waitUntil(
        async () => {
          // InnoDB renews its list of transactions only after 100 ms in which nobody has read it.
          if (database === 'mysql') await setTimeout(120);
          return ended || (await db.source.query(waiting)).length > 0;
        },
        { timeout: 10_000 },
      );
    } finally {
      await runner.commitTransaction();
      await runner.release();
    }
    await other;
  }

  test.each([
    ['a delete, then its restore', [], remove(Member, 1), restore(Member, 1), ['', OF_MEMBER_1]],
    ['a restore, then a delete', [1], restore(Member, 1), remove(Member, 1), [OF_MEMBER_1, '']],
    [
      'a restore, then a delete below it',
      [1],
      restore(Member, 1),
      remove(Post, 1),
      ['p1 c1 c2 c3 v1', ''],
    ],
    ['the restores of both parents', [1, 2], restore(Member, 1), restore(Member, 2), ['']],
    [
      'a restore, and a delete of the other parent',
      [1],
      restore(Member, 1),
      remove(Member, 2),
      ['m2 p3 c1 c2 c3 c4 v2'],
    ],
    [
      'the same, the other way round',
      [1],
      remove(Member, 2),
      restore(Member, 1),
      ['m2 p3 c1 c2 c3 c4 v2'],
    ],
  ])('%s', async (_, deletedBefore, first, second, serialResults) => {
    for (const id of deletedBefore) await db.members.softDelete(id);
    await race(first, second);
    expect(serialResults).toContain(await db.deleted());
  });
});

describe('a unique key among live rows', () => {
  test('is free again once its holder is deleted', async () => {
    await expect(db.members.insert({ id: 3, email: 'a' })).rejects.toThrow(/unique|duplicate/i);
    for (const id of [3, 4]) {
      await db.members.softDelete({ email: 'a' });
      const saved = await db.members.save({ id, email: 'a' });
      expect(Object.keys(saved)).not.toContain('scopekit_live');
    }
    expect(await db.members.withDeleted().countBy({ email: 'a' })).toBe(3);
  });

  test.each([
    ['member', { id: 9, email: 'a' }, 'Member would have the same email'],
    ['post', { id: 9, slug: 'first' }, 'Post would have the same slug and status'],
  ])('stops a restore that collides in %s, which changes nothing', async (table, row, message) => {
    await db.members.softDelete(1);
    await insertRows(db.source, table, [row]);
    await db.manager.transaction(async (manager) => {
      const error = await refused(() => manager.restore(Member, 1), 'RESTORE_CONFLICT', message);
      expect(error.status).toBe(409);
      await refused(() => manager.recover(Member, { id: 1 }), 'RESTORE_CONFLICT', message);
    });
    expect(await db.deleted()).toBe(OF_MEMBER_1);
  });

  test.runIf(database === 'mysql')('stops it in any language of the server', async () => {
    await db.members.softDelete(1);
    await insertRows(db.source, 'member', [{ id: 9, email: 'a' }]);
    await db.manager.transaction(async (manager) => {
      await manager.query("SET lc_messages = 'ja_JP'");
      const restore = manager.restore(Member, 1);
      await refused(
        () => restore.finally(() => manager.query('SET lc_messages = DEFAULT')),
        'RESTORE_CONFLICT',
        'same email.',
      );
    });
  });

  test("is not blamed for a listener's own duplicate", async () => {
    await db.members.softDelete(1);
    const twin = {
      listenTo: () => Post,
      afterRecover: ({ manager }) => manager.insert(Member, { id: 9, email: 'b' }),
    };
    await expect(subscribed(twin, () => db.members.restore(1))).rejects.toMatchObject({
      name: 'QueryFailedError',
    });
  });

  test('is in a generated migration, and then in no further one', async () => {
    const pending = async (source) => (await source.driver.createSchemaBuilder().log()).upQueries;
    expect(await pending(db.source)).toEqual([]);

    await db.source.dropDatabase();
    const migration = await pending(db.source);
    class Generated1700000000000 {
      async up(runner) {
        for (const { query, parameters } of migration) await runner.query(query, parameters);
      }
    }
    db.source.migrations.push(new Generated1700000000000());
    await db.source.runMigrations();
    expect(await pending(db.source)).toEqual([]);
    // The name is stored in users' databases.
    expect(migration.map(({ query }) => query).join()).toContain('IDX_e193ca93e809a22bf6ea8ae820');
  });
});

test('a failed restore does not undo what ran beside it on the connection', async () => {
  await db.members.softDelete(1);
  await insertRows(db.source, 'member', [{ id: 9, email: 'a' }]);
  const [restore] = await db.manager.transaction((manager) => {
    const insert = async () => {
      for (const id of [10, 11, 12]) await manager.insert(View, { id });
    };
    return Promise.allSettled([manager.restore(Member, 1), insert()]);
  });
  expect([restore.reason.code, await db.rows('post_view', 'id')]).toEqual([
    'RESTORE_CONFLICT',
    [1, 2, 10, 11, 12],
  ]);
});

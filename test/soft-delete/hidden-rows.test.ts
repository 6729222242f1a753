import { randomBytes } from 'node:crypto';
import { DataSource } from 'typeorm';
import { DefaultScopes, scopeRepository } from 'typeorm-scopekit';
import { describe, expect, test } from 'vitest';
import {
  Comment,
  insertMany,
  Member,
  OF_MEMBER_1,
  useClub,
  View,
} from '../support/schemas/club.js';
import { database, insertRows, refused, tableRows, useDatabase } from '../support/database.js';
import { deletedIn, family, schemasOf, soon } from '../support/schemas/families.js';

const LONG_AGO = '2020-01-01 00:00:00';
const LEVELS = ['REPEATABLE READ', 'SERIALIZABLE'];

/** Runs `body` on another data source for the same database. */
async function beside(db, options, body) {
  const source = await new DataSource({ ...db.options, ...options }).initialize();
  try {
    return await body(source);
  } finally {
    await source.destroy();
  }
}

/** Runs `work` in a transaction whose snapshot is older than `meanwhile`. PostgreSQL must ask for a retry. */
async function afterSnapshot(db, level, meanwhile, work) {
  const first = db.source.transaction(level, async (manager) => {
    await manager.query(`SELECT COUNT(*) FROM ${db.source.entityMetadatas[0].tableName}`);
    await meanwhile();
    await work(manager);
  });
  if (database !== 'postgres') return first;
  await expect(first).rejects.toMatchObject({ driverError: { code: '40001' } });
  await db.source.transaction(level, work);
}

describe.skipIf(database === 'sqlite')('in a transaction with a snapshot', () => {
  const db = useClub();
  const add = (table, row) => () => insertRows(db.source, table, [{ id: 9, ...row }]);
  const remove = (manager) => manager.softDelete(Member, 1);
  // MySQL's SERIALIZABLE locks what it reads, so there nothing can happen meanwhile.
  const levels = database === 'postgres' ? LEVELS : LEVELS.slice(0, 1);

  describe.each(levels)('of %s, a cascade takes', (level) => {
    test.each([
      ['a new child', add('post', { memberId: 1 }), 'p9'],
      ['a new leaf further down', add('post_view', { postId: 2 }), 'v9'],
      ['a child that moved in', () => db.posts.update(3, { member: { id: 1 } }), 'v2'],
    ])('%s', async (_, meanwhile, row) => {
      await afterSnapshot(db, level, meanwhile, remove);
      expect(await db.deleted()).toContain(row);
    });
  });

  test('a cascade takes a new child among many', async () => {
    await insertMany(db.source, 'post', 10, 1209, { memberId: 1 });
    await afterSnapshot(db, LEVELS[0], add('post_view', { postId: 1200 }), remove);
    expect(await db.deleted()).toContain('v9');
  });

  test('a restore leaves a child whose other parent was deleted meanwhile', async () => {
    await db.members.softDelete(1);
    const meanwhile = () => db.members.softDelete(2);
    await afterSnapshot(db, LEVELS[0], meanwhile, (manager) => manager.restore(Member, 1));
    expect(await db.deleted()).toBe('m2 p3 c1 c2 c3 c4 v2');
  });

  test.each(LEVELS)(
    'of %s, work that nothing disturbs passes, even on a full pool',
    async (level) => {
      await beside(db, { poolSize: 1 }, (source) =>
        source.transaction(level, async (manager) => {
          await manager.query('SELECT COUNT(*) FROM card');
          await add('post_view', { postId: 3 })();
          await manager.insert(Comment, { id: 8, post: { id: 1 } });
          await manager.softDelete(View, 2);
          await manager.softDelete(Comment, 1);
          await manager.restore(Comment, 1);
        }),
      );
      expect(await db.deleted()).toBe('v2');
      await db.source.transaction(level, remove);
      expect(await db.deleted()).toBe(OF_MEMBER_1.replace('c4 v1', 'c4 c8 v1 v2'));
    },
  );

  test.runIf(database === 'postgres')(
    'a child that it deleted itself is no newer row',
    async () => {
      // While an older transaction is open, the child counts as recent.
      await db.source.transaction(async (older) => {
        await older.query('SELECT txid_current()');
        await add('post_view', { postId: 1 })();
        await db.source.transaction('REPEATABLE READ', async (manager) => {
          await manager.delete(View, 9);
          await remove(manager);
        });
      });
      expect(await db.deleted()).toBe(OF_MEMBER_1);
    },
  );

  test.runIf(database === 'postgres').each(LEVELS)(
    'that is our own, as %s is the default, no child is left',
    async (level) => {
      const options = `-c default_transaction_isolation=${level.replace(' ', '\\ ')}`;
      await beside(db, { extra: { options } }, async (source) => {
        const once = [add('post', { memberId: 1 })];
        source.subscribers.push({
          // The first SELECT takes the snapshot. TypeORM 0.3.20 does not wait for `beforeQuery`.
          afterQuery: ({ query }) => (query.startsWith('SELECT') ? once.pop()?.() : undefined),
        });
        await expect(remove(source.manager)).rejects.toMatchObject({ code: '40001' });
        expect(await db.deleted()).toBe('');
        await remove(source.manager);
      });
      expect(await db.deleted()).toContain('p9');
    },
  );
});

describe.skipIf(database === 'sqlite')('a row that cannot be seen', () => {
  const cascading = family('cascading', {}, {}, { link: { onDelete: 'CASCADE' } });
  const nulling = family('nulling', {}, {}, { link: { onDelete: 'SET NULL' } });
  const loose = family('loose', {}, {}, { link: { createForeignKeyConstraints: false } });
  const strict = family('strict', {}, {});
  const joined = family('joined', {}, {});
  const ofParent = (qb, alias) => qb.innerJoin(`${alias}.parent`, 'p');
  DefaultScopes({ ofParent }, { required: true })(joined.Child);
  const db = useDatabase(schemasOf([strict, cascading, nulling, loose, joined]), { reset: true });

  const run = (sql) => db.source.query(sql);
  const purge = (manager, { Parent }) => scopeRepository(manager, Parent).purge(soon());
  const addParent = ({ parent }, deletedAt) =>
    insertRows(db.source, parent, [{ id: 1, deletedAt }]);
  const addChild = ({ child }, id = 1, deletedAt = null) =>
    insertRows(db.source, child, [{ id, parentId: 1, deletedAt }]);
  const links = ({ child }) => tableRows(db.source, child, 'id', 'parentId');

  test.each([cascading, nulling, loose])(
    'in a snapshot keeps its $name parent from a purge',
    async (one) => {
      await addParent(one, LONG_AGO);
      await afterSnapshot(
        db,
        LEVELS[0],
        () => addChild(one),
        (manager) => purge(manager, one),
      );
      expect([await tableRows(db.source, one.parent, 'id'), await links(one)]).toEqual([
        [1],
        [[1, 1]],
      ]);
    },
  );

  test.runIf(database === 'mysql')("in a scope's subquery does not stop a cascade", async () => {
    const meanwhile = () => addParent(joined, null).then(() => addChild(joined));
    await afterSnapshot(db, LEVELS[0], meanwhile, async (manager) => {
      await manager.softDelete(joined.Parent, 1);
    });
    expect(await deletedIn(db, joined.child)).toEqual([1]);
  });

  describe.runIf(database === 'postgres')('by a role', () => {
    /** Runs `body` as a role of the server's own, after `setup`, and commits what it did. */
    async function asRole(setup, body, level = 'READ COMMITTED') {
      await run(`GRANT ALL ON ALL TABLES IN SCHEMA public TO pg_monitor; ${setup}`);
      try {
        return await db.source.transaction(level, async (manager) => {
          await manager.query('SET LOCAL ROLE pg_monitor');
          return body(manager);
        });
      } finally {
        await run('DROP SCHEMA IF EXISTS other CASCADE');
        for (const { tableName } of db.source.entityMetadatas) {
          await run(`ALTER TABLE ${tableName} DISABLE ROW LEVEL SECURITY;
            DROP POLICY IF EXISTS everyone ON ${tableName}; DROP POLICY IF EXISTS but_one ON ${tableName}`);
        }
      }
    }
    const hiding = (table, command = 'ALL') => `
      ALTER TABLE ${table} ENABLE ROW LEVEL SECURITY; CREATE POLICY everyone ON ${table} USING (true);
      CREATE POLICY but_one ON ${table} AS RESTRICTIVE FOR ${command} USING (id <> 1)`;

    test.each([cascading, nulling, loose, strict])(
      'under a policy stops the purge of its $name parent',
      async (one) => {
        await addParent(one, LONG_AGO);
        await addChild(one);
        const call = () => asRole(hiding(one.child), (manager) => purge(manager, one));
        await refused(call, 'UNSUPPORTED_QUERY', one.child);
        expect([await tableRows(db.source, one.parent, 'id'), await links(one)]).toEqual([
          [1],
          [[1, 1]],
        ]);
      },
    );

    test('is no worry where the foreign key defends it', async () => {
      await addParent(strict, LONG_AGO);
      await addChild(strict, 2, LONG_AGO);
      const report = await asRole(hiding(strict.child), (manager) => purge(manager, strict));
      expect(report.purged).toEqual({ strict_parent: 1, strict_child: 1 });
    });

    test.each([
      ['closed to it', ''],
      [
        'under a policy',
        `GRANT USAGE ON SCHEMA other TO pg_monitor; GRANT SELECT ON other.note TO pg_monitor; ${hiding('other.note')}`,
      ],
    ])('in an unmapped table that is %s stops a purge', async (_, setup) => {
      await addParent(strict, LONG_AGO);
      const table = `CREATE SCHEMA other; CREATE TABLE other.note (id int REFERENCES strict_parent ON DELETE CASCADE); INSERT INTO other.note VALUES (1);`;
      await refused(
        () => asRole(table + setup, (manager) => purge(manager, strict)),
        'UNSUPPORTED_QUERY',
        'other',
      );
      expect(await tableRows(db.source, strict.parent, 'id')).toEqual([1]);
    });

    test('is not purged without a parent that the role may not delete', async () => {
      await addParent(strict, LONG_AGO);
      await addChild(strict, 2, LONG_AGO);
      const call = () =>
        asRole(hiding(strict.parent, 'DELETE'), (manager) => purge(manager, strict));
      await refused(call, 'UNSUPPORTED_QUERY', 'half a tree');
      expect(await links(strict)).toEqual([[2, 1]]);
    });

    test('lies beyond a cascade, which fails on one that it sees and may not change', async () => {
      await addParent(strict, null);
      for (const id of [1, 2]) await addChild(strict, id);
      const [remove, restore] = ['softDelete', 'restore'].map(
        (method) => (manager) => manager[method](strict.Parent, 1),
      );
      const readOnly = hiding(strict.child, 'UPDATE');
      await refused(() => asRole(readOnly, remove), 'UNSUPPORTED_QUERY', 'may not update');
      await remove(db.source.manager);
      await refused(() => asRole(readOnly, restore), 'UNSUPPORTED_QUERY', 'may not update');
      await restore(db.source.manager);
      await asRole(hiding(strict.child), remove);
      expect(await deletedIn(db, strict.child)).toEqual([2]);
    });

    test('in a snapshot refuses a cascade if the second connection is under a policy too', async () => {
      await addParent(strict, null);
      const remove = (source) =>
        source.transaction(LEVELS[0], (manager) => manager.softDelete(strict.Parent, 1));
      const call = () => beside(db, { extra: { options: '-c role=pg_monitor' } }, remove);
      await refused(
        () => asRole(hiding(strict.child), call),
        'UNSUPPORTED_QUERY',
        'READ COMMITTED',
      );
      expect(await deletedIn(db, strict.parent)).toEqual([]);
    });
  });

  test.runIf(database === 'mysql')(
    'by a user stops a purge, until the user may read it',
    async () => {
      const url = new URL(db.options.url);
      const [own, name] = [url.pathname.slice(1), `scopekit_${randomBytes(6).toString('hex')}`];
      url.username = name;
      const [{ host }] = await run("SELECT SUBSTRING_INDEX(USER(), '@', -1) AS host");
      const user = `${name}@'${host}'`;
      const purgeAsUser = () => beside(db, { url: url.href }, (source) => purge(source, strict));
      const grant = (what) => run(`GRANT ${what} TO ${user}`);
      const refer = async (table) => {
        await run(
          `CREATE TABLE ${table} (id int PRIMARY KEY, FOREIGN KEY (id) REFERENCES ${own}.strict_parent (id) ON DELETE CASCADE)`,
        );
        await run(`INSERT INTO ${table} VALUES (1)`);
      };
      await addParent(strict, LONG_AGO);
      await db.source.query(`CREATE USER ${user} IDENTIFIED BY ?`, [
        decodeURIComponent(url.password),
      ]);
      try {
        await refer('note');
        for (const table of [strict.parent, strict.child]) await grant(`ALL ON ${table}`);
        await refused(purgeAsUser, 'UNSUPPORTED_QUERY', 'Grant it SELECT');
        await grant(`ALL ON \`${own.replaceAll('_', '\\_')}\`.*`);
        expect((await purgeAsUser()).referrers).toEqual(['note.id']);

        await run('DELETE FROM note');
        await run(`CREATE DATABASE ${name}`);
        await refer(`${name}.\`far-note\``);
        await grant('PROCESS ON *.*');
        await refused(purgeAsUser, 'UNSUPPORTED_QUERY', `${name}.far-note`);
        await grant(`INSERT ON ${name}.*`);
        await refused(purgeAsUser, 'UNSUPPORTED_QUERY', 'far-note');
        await grant(`SELECT ON ${name}.*`);
        expect((await purgeAsUser()).referrers).toEqual(['far-note.id']);
      } finally {
        await run(`DROP DATABASE IF EXISTS ${name}`);
        await run(`DROP USER ${user}`);
      }
    },
  );
});

import {
  ChildEntity,
  Column,
  Entity,
  In,
  JoinTable,
  ManyToMany,
  PrimaryColumn,
  TableInheritance,
} from 'typeorm';
import { runWithContext, scopeRepository, TenantScope, withoutScopes } from 'typeorm-scopekit';
import { describe, expect, test } from 'vitest';
import { ids, insertRows, tableRows } from '../../support/database.js';
import { firstValues, useApp } from '../../support/row-security.js';
import {
  asOrg,
  Board,
  Label,
  Membership,
  Project,
  seedWorkspace,
  Task,
  useWorkspace,
  Visit,
  WORKSPACE,
} from '../../support/schemas/workspace.js';

@TenantScope('id', { from: 'orgId' })
@Entity('org')
class Org {
  @PrimaryColumn('bigint') id;
}

@TenantScope({ through: 'orgs' })
@Entity('guest')
class Guest {
  @PrimaryColumn('int') id;
  @ManyToMany(() => Org) @JoinTable({ name: 'guest_org' }) orgs;
}

@Entity('file')
@TableInheritance({ column: { type: 'varchar', name: 'kind' } })
class File {
  @PrimaryColumn('int') id;
}

@TenantScope('code', { from: 'orgId' })
@ChildEntity("o'wn")
class OwnFile extends File {
  @Column('char', { length: 3, transformer: { to: (id) => id && `o-${id}`, from: (code) => code } })
  code;
}

const db = useApp(
  useWorkspace([Org, Guest, File, OwnFile], {
    async seed(source) {
      await seedWorkspace(source);
      await source.query(`
        INSERT INTO org VALUES (1), (2); INSERT INTO guest VALUES (1), (2), (3);
        INSERT INTO guest_org VALUES (1, 1), (2, 2), (3, 1), (3, 2);
        INSERT INTO file (id, kind, code) VALUES (1, 'o''wn', 'o-1'), (2, 'o''wn', 'o-2'), (3, 'File', NULL)`);
      await insertRows(source, 'task_label', [{ taskId: 1, labelId: 3 }]);
    },
  }),
);

const raw = async (sql) => firstValues(await db.app.query(sql));
const fails = (sql) => expect(db.app.query(sql)).rejects.toMatchObject({ code: '42501' });
const affected = async (sql) => (await db.app.query(sql))[1];
const within =
  (values, lifted = []) =>
  (body) =>
    runWithContext(values, () => withoutScopes(lifted, body));

const CONTEXTS = {
  'one tenant': within({ orgId: 1, teamId: 1 }),
  'another, as text': within({ orgId: '2', teamId: '1' }),
  'a tenant that has nothing': within({ orgId: 9, teamId: 1 }),
  'several tenants': within({ orgId: In([1, 2]), teamId: 1 }),
  'several teams': within({ orgId: 1, teamId: In([1, 2]) }),
  'no tenant in a list': within({ orgId: In([]), teamId: 1 }),
  'the team lifted': within({ orgId: 1 }, ['team']),
  'the tenant lifted': within({ teamId: 1 }, ['tenant']),
  'both lifted': within({}, ['tenant', 'team']),
};
const ENTITIES = { ...WORKSPACE, org: Org, guest: Guest, file: File };

// The package's own filters, on the owner's connection, say what is right.
describe.each(Object.entries(CONTEXTS))('with %s', (_, inContext) => {
  test('raw SQL reads and updates the rows that a builder does', () =>
    inContext(async () => {
      for (const [table, entity] of Object.entries(ENTITIES)) {
        const expected = ids(await db.owner.manager.find(entity));
        expect([table, await raw(`SELECT id FROM ${table}`)]).toEqual([table, expected]);
        expect([table, ids(await db.app.manager.find(entity))]).toEqual([table, expected]);
      }
      for (const [table, entity] of Object.entries(WORKSPACE)) {
        const update = db.owner
          .createQueryBuilder()
          .update(entity)
          .set({ value: 1 })
          .returning('id');
        const expected = firstValues((await update.execute()).raw);
        const [rows] = await db.app.query(`UPDATE ${table} SET value = 2 RETURNING id`);
        expect([table, firstValues(rows)]).toEqual([table, expected]);
      }
      const links = db.owner.createQueryBuilder().select('l.taskId').from('task_label', 'l');
      expect(await raw('SELECT "taskId" FROM task_label')).toEqual(
        firstValues(await links.getRawMany()),
      );
    }));
});

test('without a tenant, raw SQL sees shared rows alone, and without a team no team', async () => {
  const seen = {};
  for (const table of Object.keys(ENTITIES)) {
    const found = await raw(`SELECT id FROM ${table}`);
    if (found.length > 0) seen[table] = found;
  }
  expect(seen).toEqual({ project: [3], label: [3], task: [3], note: [3], file: [3] });
  expect(await runWithContext({ orgId: 1 }, () => raw('SELECT id FROM card'))).toEqual([]);
  expect(await withoutScopes(['tenant'], () => raw('SELECT id FROM board'))).toEqual([]);
});

test("a row goes under an own parent only, and a shared one is not the tenant's to write", () =>
  asOrg(1, async () => {
    await db.app.query('INSERT INTO note (id, "taskId") VALUES (4, 1)');
    for (const parent of [2, 3]) {
      await fails(`INSERT INTO note (id, "taskId") VALUES (5, ${parent})`);
      await fails(`UPDATE note SET "taskId" = ${parent}`);
    }
    await fails('INSERT INTO task (id) VALUES (5)');
    await fails('INSERT INTO label (id) VALUES (5)');
    await fails('UPDATE label SET "orgId" = NULL');
    await fails('INSERT INTO card (id, "boardId") VALUES (5, 3)');
    expect(await affected('UPDATE label SET "orgId" = 1 WHERE id = 3')).toBe(0);
    expect(await affected('DELETE FROM note')).toBe(2);
    expect(await tableRows(db.owner, 'note', 'id')).toEqual([2, 3]);
  }));

test('a link needs two ends that show, and one that is own', () =>
  asOrg(1, async () => {
    await db.app.query('INSERT INTO task_label VALUES (1, 1), (3, 1)');
    for (const link of ['1, 2', '2, 1']) await fails(`INSERT INTO task_label VALUES (${link})`);
    expect(await affected('DELETE FROM task_label')).toBe(3);
    expect(await tableRows(db.owner, 'task_label', 'taskId', 'labelId')).toEqual([
      [2, 3],
      [3, 3],
    ]);
  }));

test('a tenant neither makes, deletes nor takes a user', () =>
  asOrg(1, async () => {
    await fails('INSERT INTO person (id) VALUES (4)');
    expect(await affected('DELETE FROM person')).toBe(0);
    await fails('INSERT INTO membership (id, "orgId", "personId") VALUES (5, 1, 2)');
    await fails('UPDATE membership SET "personId" = 2');
    await fails('INSERT INTO guest_org VALUES (2, 1)');
    expect(await affected('UPDATE guest_org SET "guestId" = 2 WHERE "guestId" = 1')).toBe(0);

    await db.app.query('INSERT INTO membership (id, "orgId", "personId") VALUES (5, 1, 3)');
    await db.app.query('UPDATE membership SET "deletedAt" = now() WHERE id = 1');
    expect(await raw('SELECT id FROM person')).toEqual([3]);
    expect(await affected('DELETE FROM guest_org WHERE "guestId" = 3')).toBe(1);
    expect(await raw('SELECT id FROM guest')).toEqual([1]);

    const invitations = scopeRepository(db.app, Membership).scopeRelation('person', (all) =>
      all.unscoped('tenant'),
    );
    await invitations.insert({ id: 6, personId: 2 });
    expect(await raw('SELECT id FROM person')).toEqual([2, 3]);
  }));

test('builders see what they did without policies', async () => {
  expect(ids(await db.app.manager.find(Visit))).toEqual([1, 2]);
  await asOrg(1, async () => {
    const locked = (manager) => manager.find(Label, { lock: { mode: 'pessimistic_read' } });
    expect(ids(await db.app.transaction(locked))).toEqual([1, 3]);

    const foreign = { where: { id: 2 } };
    const tasks = scopeRepository(db.app, Task).unscoped('tenant');
    for (const relationLoadStrategy of ['join', 'query']) {
      const task = await tasks.findOne({
        ...foreign,
        relations: { labels: true },
        relationLoadStrategy,
      });
      expect(ids(task.labels)).toEqual([3]);
    }
    expect((await tasks.findOne({ ...foreign, loadRelationIds: true })).labels).toEqual([3]);

    // To lift the team is not to lift the tenant, also for a text subquery.
    const boards = scopeRepository(db.app, Board).unscoped('team').createQueryBuilder('b');
    expect(await boards.select('(SELECT COUNT(*)::int FROM board)', 'n').getRawMany()).toEqual([
      { n: 2 },
      { n: 2 },
    ]);
  });
});

test("a cascade's criteria obey the policies, also once its rows are in a temporary table", async () => {
  await db.owner.query(
    'INSERT INTO project (id, "orgId") SELECT n, 1 FROM generate_series(11, 1210) n',
  );
  const unless = (sql) =>
    db.app.createQueryBuilder().softDelete().from(Project).where(`NOT EXISTS (${sql})`).execute();
  expect((await asOrg(1, () => unless('SELECT FROM label WHERE "orgId" = 1'))).affected).toBe(0);
  expect((await asOrg(1, () => unless('SELECT FROM label WHERE "orgId" = 2'))).affected).toBe(1201);
  expect(await asOrg(1, () => raw('SELECT id FROM note WHERE "deletedAt" IS NOT NULL'))).toEqual([
    1,
  ]);
});

test("a tenant's raw read uses the index that begins with the tenant, and its order", async () => {
  // After an update of the table, a new index goes unused while any older transaction is open on the server.
  await db.owner.query(`
    TRUNCATE board CASCADE;
    INSERT INTO board SELECT n, 0, n % 20, 1 FROM generate_series(10, 10000) n;
    CREATE INDEX by_org ON board ("orgId", id); ANALYZE board`);
  for (const name of ['one tenant', 'the team lifted']) {
    const plan = await CONTEXTS[name](() =>
      db.app.query('EXPLAIN SELECT * FROM board ORDER BY id LIMIT 50'),
    );
    expect(JSON.stringify(plan)).toMatch(/Index Scan using by_org.*Index Cond: \(\\"orgId/);
    expect(JSON.stringify(plan)).not.toContain('Sort');
  }
});

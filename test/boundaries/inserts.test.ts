import { withoutScopes } from 'typeorm-scopekit';
import { describe, expect, test } from 'vitest';
import { database, isTypeorm1 } from '../support/database.js';
import { asOrg, Label, Project, Task, useTenants } from '../support/schemas/tenants.js';

const db = useTenants();
const into = (entity, columns) => db.manager.createQueryBuilder().insert().into(entity, columns);
const added = async (table, ...columns) =>
  (await db.rows(table, 'id', ...columns)).filter(([id]) => id >= 30);

describe('an insert', () => {
  test('is stamped, whatever its form', async () => {
    await asOrg('1', async () => {
      await db.projects.insert([{ id: 30 }, { id: 31, orgId: null }, { id: 32, orgId: '1' }]);
      await into(Project, ['id']).values({ id: 33 }).callListeners(false).execute();
      await db.tasks.insert([{ id: 30 }, { id: 31, org: { id: 1 } }, { id: 32, org: 1 }]);
    });
    await asOrg(0, () => db.tasks.insert({ id: 33 }));
    expect(await added('project', 'org_id')).toEqual([30, 31, 32, 33].map((id) => [id, 1]));
    expect(await added('task', 'orgId')).toEqual([
      [30, 1],
      [31, 1],
      [32, 1],
      [33, 0],
    ]);
  });

  test('stamps an entity, and leaves a plain object fit for the next tenant', async () => {
    const [entity, plain] = [Project.create({ id: 30 }), { id: 31 }];
    await asOrg(1, () => db.projects.insert([entity, plain]));
    expect(entity.orgId).toBe(1);
    expect(plain).toMatchObject({ name: 'new' });
    expect(plain).not.toHaveProperty('orgId');
  });

  test.each([
    ['a column', () => db.projects.insert([{ id: 30 }, { id: 31, orgId: 2 }])],
    ['a relation', () => db.tasks.insert({ id: 30, org: { id: 2 } })],
    ['an expression', () => db.projects.insert({ id: 30, orgId: () => '1 + 1' })],
    [
      'a foreign key',
      () =>
        db.tasks.insert([
          { id: 30, projectId: 11 },
          { id: 31, projectId: 21 },
        ]),
    ],
    ['a related object', () => db.tasks.insert({ id: 30, projectId: 11, project: { id: 21 } })],
    ['a deleted row', () => db.tasks.insert({ id: 30, projectId: 22 })],
    ['a shared entity', () => db.labels.insert({ id: 30, project: { id: 21 } })],
    ['a junction row', () => into('task_label').values({ taskId: 21, labelId: 2 }).execute()],
    [
      'a row that claims its key',
      () =>
        into(Task)
          .values([{ id: 21 }, { id: 30, parent: { id: 21 } }])
          .orIgnore()
          .execute(),
    ],
  ])('is refused for another tenant in %s', async (_, insert) => {
    expect((await db.blocked(insert)).status).toBe(403);
  });

  test("cannot tell another tenant's row from none", async () => {
    const foreign = await db.blocked(() => db.tasks.insert({ id: 30, projectId: 21 }));
    const absent = await db.blocked(() => db.tasks.insert({ id: 30, projectId: 99 }));
    expect(foreign.message).toBe(absent.message);
  });

  test('checks each relation once, and may point to its own rows', async () => {
    const rows = Array.from({ length: 50 }, (_, index) => ({
      id: 30 + index,
      projectId: index % 2 ? 11 : '12',
    }));
    await asOrg(1, () => db.tasks.insert(rows));
    expect(db.statements.findIndex((sql) => sql.startsWith('INSERT'))).toBe(1);
    await asOrg(1, () => db.tasks.insert([{ id: 90 }, { id: 91, parent: { id: 90 } }]));
    expect((await added('task', 'parentId')).at(-1)).toEqual([91, 90]);
  });

  test('is checked after its listeners', async () => {
    for (const change of [{ projectId: 21 }, { org: { id: 2 } }]) {
      db.source.subscribers.push({
        beforeInsert: ({ entity }) => void Object.assign(entity, change),
      });
      await db.blocked(() => db.tasks.insert({ id: 30 }));
      await db.blocked(() => db.tasks.save({ id: 30 }));
      db.source.subscribers.pop();
    }
  });

  test("that is ignored shows nothing of another tenant's row", async () => {
    const row = { id: 21 };
    const result = await db.harmless(() => into(Project).values(row).orIgnore().execute());
    expect(JSON.stringify([row, result])).not.toMatch(/secret|77/);
  });

  test('is neither stamped nor checked for admin code', async () => {
    await withoutScopes(['tenant'], () =>
      db.tasks.insert({ id: 30, org: { id: 2 }, projectId: 21 }),
    );
    await asOrg(1, () => db.projects.unscoped('tenant').insert({ id: 30, orgId: 2 }));
    expect([await added('task', 'orgId'), await added('project', 'org_id')]).toEqual([
      [[30, 2]],
      [[30, 2]],
    ]);
  });

  test('is refused where no check can run', async () => {
    await db.blocked(() => db.tasks.insert({ id: 30, projectId: () => '21' }), 'UNSUPPORTED_QUERY');
    const insert = into(Task).values({ id: 30, projectId: 21 });
    const outer = db.manager.createQueryBuilder(Label, 'l').addCommonTableExpression(insert, 'i');
    await db.blocked(() => outer.getMany(), 'UNSUPPORTED_QUERY');
  });
});

describe.runIf(isTypeorm1)('an insert from a select', () => {
  const copy = (entity, columns, ...more) =>
    into(entity, columns).valuesFromSelect((qb) =>
      more.reduce((query, sql) => query.addSelect(sql), qb.select('p.id + 20').from(Project, 'p')),
    );

  test("reads the tenant's rows, and is stamped", async () => {
    await asOrg(1, async () => {
      await copy(Task, ['id', 'projectId'], 'p.id + 0').execute();
      await copy(Project, ['id', 'name'], 'lower(p.name)').execute();
    });
    expect(await added('project', 'org_id')).toEqual([
      [31, 1],
      [32, 1],
    ]);
    expect(await added('task', 'orgId', 'projectId')).toEqual([
      [31, 1, 11],
      [32, 1, 12],
    ]);
  });

  test('may select the tenant itself', async () => {
    await asOrg(1, () => copy(Project, ['id', 'orgId'], 'p.orgId + 0').execute());
    expect(await added('project', 'org_id')).toEqual([
      [31, 1],
      [32, 1],
    ]);
  });

  test("is refused for another tenant, or a link to another tenant's row", async () => {
    await db.blocked(() => copy(Project, ['id', 'orgId'], 'p.orgId + 1').execute());
    await db.blocked(() => copy(Task, ['id', 'projectId'], 'p.id + 10').execute());
  });
});

describe('an upsert', () => {
  const names = async () => Object.fromEntries(await db.rows('project', 'id', 'name'));

  test("inserts and updates the tenant's rows", async () => {
    await asOrg(1, async () => {
      await db.projects.upsert(
        [
          { id: 11, name: 'a' },
          { id: 30, name: 'b' },
        ],
        ['id'],
      );
      const builder = db.projects.createQueryBuilder('p').insert().values({ id: 12, name: 'c' });
      await builder.orUpdate(['name'], ['id']).execute();
    });
    expect(await names()).toMatchObject({ 11: 'a', 12: 'c', 30: 'b' });
    expect(await added('project', 'org_id')).toEqual([[30, 1]]);
  });

  const mixed = [
    { id: 11, name: 'x' },
    { id: 30, name: 'x' },
    { id: 21, name: 'x' },
  ];
  test.each([
    ['its key', () => db.projects.upsert(mixed, ['id'])],
    ['its key, with our tenant', () => db.projects.upsert({ id: 21, orgId: 1 }, ['id'])],
    ['a unique column', () => db.projects.upsert({ id: 30, code: 'b' }, ['code'])],
    ['a builder', () => into(Project).values(mixed).orUpdate(['name'], ['id']).execute()],
    ['a link', () => db.tasks.upsert({ id: 11, projectId: 21 }, ['id'])],
    [
      'a guess at its values',
      () =>
        db.projects.upsert(
          { id: 21, name: 'secret' },
          { conflictPaths: ['id'], skipUpdateIfNoValuesChanged: true },
        ),
    ],
  ])("is refused on another tenant's row by %s", async (_, upsert) => {
    await db.blocked(upsert);
  });

  test.runIf(database !== 'postgres')('writes nothing in a transaction that goes on', async () => {
    await db.harmless(() =>
      db.manager.transaction(async (manager) => {
        await expect(manager.upsert(Project, mixed, ['id'])).rejects.toMatchObject({
          code: 'OUT_OF_SCOPE',
        });
      }),
    );
  });

  test.runIf(database === 'mysql')('is guarded on the keys that it does not name', async () => {
    await db.blocked(() => db.projects.upsert({ id: 30, code: 'b', name: 'x' }, ['id']));
    const ignoring = into(Project).values(mixed).orIgnore().orUpdate(['name']);
    await db.blocked(() => ignoring.execute(), 'UNSUPPORTED_QUERY');
  });

  test.runIf(!isTypeorm1)('is refused if its conflict clause is raw SQL', async () => {
    const raw = into(Project).values({ id: 21 }).onConflict(`("id") DO UPDATE SET name = 'x'`);
    await db.blocked(() => raw.execute(), 'UNSUPPORTED_QUERY');
  });
});

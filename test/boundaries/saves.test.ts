import { MoreThan } from 'typeorm';
import { withoutScopes } from 'typeorm-scopekit';
import { describe, expect, test } from 'vitest';
import { asOrg, Org, Project, Task, useTenants } from '../support/schemas/tenants.js';

const db = useTenants();

describe.each([{}, { listeners: false, transaction: false }])('save with %j', (options) => {
  test('stamps new entities, also those that it cascades to', async () => {
    const project = Project.create({
      id: 30,
      tasks: [{ id: 30, labels: [{ id: 2 }] }, { id: 31 }],
    });
    await asOrg('1', () => project.save(options));
    expect(project).toMatchObject({ orgId: 1, tasks: [{ org: { id: 1 } }, { org: { id: 1 } }] });
    expect(await db.rows('project', 'id', 'org_id')).toContainEqual([30, 1]);
    expect((await db.rows('task', 'id', 'orgId', 'projectId')).slice(3)).toEqual([
      [30, 1, 30],
      [31, 1, 30],
    ]);
    expect(await db.rows('task_label', 'taskId', 'labelId')).toContainEqual([30, 2]);
  });

  const own = { id: 12, name: 'changed' };
  test.each([
    ['its key', () => db.projects.save([own, { id: 21, name: 'x' }], options)],
    ['its key and our tenant', () => db.projects.save({ id: 21, orgId: 1 }, options)],
    ['its deleted row', () => db.projects.save({ id: 22 }, options)],
    ['a new row', () => db.projects.save([own, { id: 30, orgId: 2 }], options)],
    ['a moved row', () => db.projects.save([{ id: 30 }, { id: 11, orgId: 2 }], options)],
    ['a row moved by a relation', () => db.tasks.save({ id: 11, org: { id: 2 } }, options)],
    ['a cascade to its key', () => db.projects.save({ id: 30, tasks: [{ id: 21 }] }, options)],
    [
      'a cascade to a new row',
      () => db.projects.save({ id: 30, tasks: [{ id: 30, org: { id: 2 } }] }, options),
    ],
    ['a foreign key', () => db.tasks.save([{ id: 30 }, { id: 11, projectId: 21 }], options)],
    ['a related object', () => db.tasks.save([own, { id: 30, project: { id: 21 } }], options)],
    [
      'an adopted child',
      () => db.manager.save(Org, { id: 1, tasks: [{ id: 11 }, { id: 12 }, { id: 21 }] }, options),
    ],
    ['an inverse one-to-one', () => db.projects.save({ ...own, lead: { id: 21 } }, options)],
    ['a junction row', () => db.labels.save({ id: 30, tasks: [{ id: 11 }, { id: 21 }] }, options)],
    ['remove', () => db.tasks.remove([{ id: 12 }, { id: 21 }], options)],
    ['remove by an operator', () => db.tasks.remove({ id: MoreThan(0) }, options)],
    ['softRemove', () => db.projects.softRemove([{ id: 12 }, { id: 21 }], options)],
    ['recover', () => db.projects.recover({ id: 22 }, options)],
  ])('is refused for another tenant: %s', async (_, save) => {
    await db.blocked(save);
  });
});

test("the tenant's own entities are updated, soft-removed, recovered and removed", async () => {
  await asOrg(1, async () => {
    const project = await db.projects.save({ id: 12, name: 'x', orgId: '1' });
    expect(project.version).toBe(2);
    await db.projects.softRemove(project);
    expect(await db.projects.count()).toBe(1);
    await db.projects.recover(project);
    expect(await db.projects.count()).toBe(2);
    await db.tasks.remove([{ id: 11 }, { id: 99 }]);
  });
  expect([await db.rows('task', 'id'), await db.rows('task_label', 'taskId')]).toEqual([
    [12, 21],
    [21],
  ]);
});

test("an entity loaded by one tenant is not another's to save", async () => {
  const project = await asOrg(2, () => db.projects.findOneBy({ id: 21 }));
  await db.blocked(() => Object.assign(project, { name: 'x' }).save());
});

test("saving a shared parent keeps other tenants' links", async () => {
  await asOrg(1, () => db.labels.save({ id: 1, tasks: [{ id: 12 }] }));
  expect(await db.rows('task_label', 'taskId')).toEqual([12, 21]);

  const label = await asOrg(1, () =>
    db.labels.findOne({ where: { id: 1 }, relations: { tasks: true } }),
  );
  await db.harmless(() => withoutScopes(['tenant'], () => db.labels.save(label)));
});

test('many updates share one check of a relation', async () => {
  await asOrg(1, () => db.tasks.save([11, 12, 30, 31].map((id) => ({ id, projectId: 12 }))));
  expect(db.statements.filter((sql) => /^SELECT.* FROM .project. /.test(sql))).toHaveLength(1);
  expect(await db.rows('task', 'projectId')).toEqual([12, 12, 12, 12, 21]);
});

test('listeners see the stamp, and their own queries have their own scopes', async () => {
  const seen = [];
  db.source.subscribers.push({
    async beforeInsert({ entity, manager }) {
      seen.push([entity.orgId, await manager.count(Project)]);
    },
  });
  await asOrg(1, async () => {
    await db.projects.save({ id: 30 });
    await db.projects.unscoped('tenant').save({ id: 31, orgId: 2 });
  });
  db.source.subscribers.pop();
  expect(seen).toEqual([
    [1, 2],
    [2, 3],
  ]);
});

test('admin code moves a row to another tenant', async () => {
  await withoutScopes(['tenant'], () =>
    db.manager.save(Task, { id: 12, org: { id: 2 }, projectId: 21 }),
  );
  await db.projects.unscoped('tenant').save({ id: 12, orgId: 2 });
  expect(await asOrg(2, async () => [await db.tasks.count(), await db.projects.count()])).toEqual([
    2, 2,
  ]);
});

test('a null relation that was null is no change', async () => {
  await asOrg(1, async () => {
    await db.tasks.save({ id: 12, name: 'x', parent: null, leads: null });
  });
  expect(await db.rows('task', 'id', 'name')).toContainEqual([12, 'x']);
});

import { MoreThan } from 'typeorm';
import { withoutScopes } from 'typeorm-scopekit';
import { describe, expect, test } from 'vitest';
import { database, isTypeorm1 } from '../support/database.js';
import { asOrg, Label, Org, Project, Task, useTenants } from '../support/schemas/tenants.js';

const db = useTenants();
const builder = () => db.manager.createQueryBuilder();

describe('a write by criteria', () => {
  test.each([
    ['update', () => db.projects.unscoped().update(21, { name: 'x' })],
    ['increment', () => db.projects.increment({ id: 21 }, 'version', 1)],
    ['delete', () => db.manager.delete(Task, { org: { id: 2 } })],
    ['softDelete', () => withoutScopes(() => db.tasks.softDelete(21))],
    ['restore', () => db.projects.restore(22)],
    [
      'a junction delete',
      () => builder().delete().from('task_label').where({ taskId: 21 }).execute(),
    ],
  ])("leaves another tenant's row alone: %s", async (_, write) => {
    expect((await db.harmless(write)).affected).toBe(0);
  });

  test("changes the tenant's own rows", async () => {
    await asOrg(1, async () => {
      await db.tasks.update({ id: MoreThan(0) }, { project: { id: 12 }, org: { id: '1' } });
      await builder().delete().from('task_label').execute();
    });
    expect(await db.rows('task', 'id', 'orgId', 'projectId')).toEqual([
      [11, 1, 12],
      [12, 1, 12],
      [21, 2, 21],
    ]);
    expect(await db.rows('task_label', 'taskId')).toEqual([21]);
    await asOrg(1, () => db.tasks.update(11, { project: null }));
    expect(await db.rows('task', 'id', 'projectId')).toContainEqual([11, null]);
  });

  test('obeys the tenant of each run of one builder', async () => {
    const update = builder().update(Task).set({ name: 'x' });
    expect((await asOrg(1, () => update.execute())).affected).toBe(2);
    expect((await asOrg(2, () => update.execute())).affected).toBe(1);
  });

  test.each([
    ['sets the tenant', () => db.projects.update(11, { orgId: 2 })],
    ['sets it by a relation', () => db.tasks.update(11, { org: { id: 2 } })],
    ['clears it', () => db.tasks.update(11, { org: null })],
    ['increments it', () => db.projects.increment({ id: 11 }, 'orgId', 1)],
    ["changes the tenant's own key", () => db.manager.update(Org, 1, { id: 5 })],
    ['links to another tenant', () => db.tasks.update(11, { projectId: 21 })],
    ['links a shared row to one', () => db.labels.update(1, { project: 21 })],
    [
      'moves a junction row',
      () => builder().update('task_label').set({ taskId: 21, labelId: 2 }).execute(),
    ],
  ])('is refused if it %s', async (_, write) => {
    await db.blocked(write);
  });

  test('is refused if it computes a foreign key', async () => {
    await db.blocked(() => db.tasks.increment({ id: 11 }, 'projectId', 10), 'UNSUPPORTED_QUERY');
  });

  test("reads no generated value back from another tenant's row", async () => {
    const row = { id: 21 };
    await db.harmless(() =>
      builder().update(Project).set({ name: 'x' }).whereEntity(row).execute(),
    );
    expect(row).toEqual({ id: 21 });
  });

  test.runIf(database === 'postgres')('is scoped inside a common table expression', async () => {
    const gone = builder().delete().from(Task).returning('id');
    const query = builder().addCommonTableExpression(gone, 'gone').select('id').from('gone', 'g');
    await asOrg(1, () => query.getRawMany());
    expect(await db.rows('task', 'id')).toEqual([21]);
  });
});

describe('clear()', () => {
  test('is refused for a table that tenants share', async () => {
    await db.blocked(() => db.tasks.unscoped().clear());
    await db.blocked(() => db.manager.clear('task_label'));
    if (isTypeorm1) await db.blocked(() => db.labels.clear({ cascade: true }));
  });

  test('works for admin code', async () => {
    await withoutScopes(['tenant'], () => db.manager.clear('task_label'));
    expect(await db.rows('task_label', 'taskId')).toEqual([]);
  });
});

describe('the relation builder', () => {
  const of = (entity, name, id) => builder().relation(entity, name).of(id);

  test("edits the tenant's own links", async () => {
    await asOrg(1, async () => {
      await of(Task, 'project', [11, 12]).set(12);
      await of(Project, 'tasks', { id: 11 }).add({ id: 12 });
      await of(Project, 'lead', 11).set(11);
      await of(Label, 'tasks', 1).addAndRemove([12], [11]);
    });
    expect(await db.rows('task', 'id', 'projectId', 'leadsId')).toEqual([
      [11, 12, 11],
      [12, 11, null],
      [21, 21, null],
    ]);
    expect(await db.rows('task_label', 'taskId')).toEqual([12, 21]);
  });

  test.each([
    ['set', () => of(Task, 'project', 11).set(21)],
    ['set on its row', () => of(Task, 'project', 21).set(null)],
    ['set of the tenant', () => of(Task, 'org', 11).set(2)],
    ['set of no tenant', () => of(Task, 'org', 11).set(null)],
    ['set from the inverse side', () => of(Project, 'lead', 11).set(21)],
    ['add of its child', () => of(Project, 'tasks', 11).add([12, 21])],
    ['add to its parent', () => of(Project, 'tasks', 21).add(12)],
    ['add of a link', () => of(Label, 'tasks', 2).add({ id: 21 })],
    ['add to its links', () => of(Task, 'labels', [11, 21]).add(2)],
    ['remove from its links', () => of(Task, 'labels', 21).remove(1)],
    ['addAndRemove', () => of(Label, 'tasks', 1).addAndRemove(21, 11)],
  ])('is refused for another tenant: %s', async (_, edit) => {
    await db.blocked(edit);
  });

  test("does not remove a shared row's link to another tenant", async () => {
    await db.harmless(() => of(Label, 'tasks', 1).remove(21));
  });

  test('follows a handle that lifts the tenant', async () => {
    const all = db.tasks.unscoped('tenant');
    await all.createQueryBuilder().relation('labels').of(21).addAndRemove(2, 1);
    expect(await db.rows('task_label', 'taskId', 'labelId')).toEqual([
      [11, 1],
      [21, 2],
    ]);
  });
});

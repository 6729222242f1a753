import { runWithContext, withoutScopes } from 'typeorm-scopekit';
import { describe, expect, test } from 'vitest';
import { related } from '../../support/schemas/blog.js';
import { ids, refused } from '../../support/database.js';
import { asOrg, Label, Org, Project, Task, useTenants } from '../../support/schemas/tenants.js';

const db = useTenants({ cache: true });

test('a tenant sees its own rows, by a column, a relation or its own key', async () => {
  await asOrg(1, async () => {
    expect(ids(await db.manager.find(Project, { withDeleted: true }))).toEqual([11, 12]);
    expect(ids(await db.tasks.unscoped().find({ scope: false }))).toEqual([11, 12]);
    expect(ids(await withoutScopes(() => db.manager.find(Org)))).toEqual([1]);
    const labels = await db.labels.find({ relations: { tasks: true } });
    expect(related(labels, 'tasks')).toEqual({ 1: [11], 2: [] });
    expect(await db.projects.preload({ id: 21 })).toBeUndefined();
  });
});

test('and only its own rows of a junction table', async () => {
  const links = () =>
    db.manager.createQueryBuilder().select('l.taskId', 'id').from('task_label', 'l');
  expect(ids(await asOrg(2, () => links().getRawMany()))).toEqual([21]);
  expect(ids(await withoutScopes(['tenant'], () => links().getRawMany()))).toEqual([11, 21]);
});

test("the relation builder loads nothing for another tenant's owner", async () => {
  const labelsOf = (id) =>
    db.manager.createQueryBuilder().relation(Task, 'labels').of(id).loadMany();
  expect(ids(await asOrg(1, () => labelsOf(11)))).toEqual([1]);
  expect(await asOrg(1, () => labelsOf(21))).toEqual([]);
});

test.each([undefined, null, '', ' '])(
  'with the tenant %j every query is refused',
  async (orgId) => {
    for (const call of [
      () => db.projects.count(),
      () => db.labels.find({ relations: { tasks: true } }),
      () => db.projects.insert({ id: 13, orgId: 1 }),
      () => db.projects.save({ id: 11, name: 'x' }),
      () => db.tasks.delete(12),
      () => db.labels.update(1, { project: { id: 11 } }),
    ]) {
      await db.blocked(() => asOrg(orgId, call), 'MISSING_TENANT');
    }
  },
);

test('only its name lifts the tenant, and setting a tenant again ends that', async () => {
  expect(await db.projects.unscoped('tenant').count()).toBe(3);
  await withoutScopes(['tenant'], async () => {
    expect(await runWithContext({ userId: 5 }, () => db.projects.count())).toBe(3);
    expect(ids(await asOrg(2, () => db.projects.find()))).toEqual([21]);
  });
});

test('a builder whose subquery was made for another tenant is refused', async () => {
  const builder = asOrg(2, () =>
    db.manager.createQueryBuilder(Label, 'l').whereExists(db.tasks.createQueryBuilder('t')),
  );
  await refused(() => asOrg(1, () => builder.getMany()), 'UNSUPPORTED_QUERY', '"orgId"');
});

describe('an explicit cache id', () => {
  const cache = (id) => ({ id, milliseconds: 60_000 });
  const rename = () => db.source.query(`UPDATE project SET name = 'renamed'`);

  test('keeps an entry for each tenant, until the id is removed', async () => {
    const names = (orgId) =>
      asOrg(orgId, () => db.projects.find({ cache: cache('names'), order: { id: 'ASC' } })).then(
        (rows) => rows.map(({ name }) => name),
      );
    const first = [await names(1), await names(2)];
    expect(first).toEqual([['ours', 'ours'], ['secret']]);
    await rename();
    expect([await names('1'), await names(2)]).toEqual(first);

    await db.source.queryResultCache.remove(['names']);
    expect([await names(1), await names(2)]).toEqual([['renamed', 'renamed'], ['renamed']]);
    expect(await db.rows('query-result-cache', 'id')).toHaveLength(3);
  });

  test('also for the ids that TypeORM derives from it', async () => {
    const page = async () => {
      const options = { relations: { tasks: true }, take: 1, order: { id: 'ASC' } };
      const [rows, total] = await db.projects.findAndCount({ ...options, cache: cache('page') });
      return [ids(rows), total];
    };
    expect(await asOrg(1, page)).toEqual([[11], 2]);
    expect(await asOrg(2, page)).toEqual([[21], 1]);
    expect(await withoutScopes(['tenant'], page)).toEqual([[11], 3]);
  });

  test('and for a query that is scoped in a subquery only', async () => {
    const taskIds = () =>
      db.manager
        .createQueryBuilder()
        .select('x.id', 'id')
        .from((qb) => qb.select('t.id', 'id').from(Task, 't'), 'x')
        .cache('inner', 60_000)
        .getRawMany();
    expect(ids(await asOrg(1, taskIds))).toEqual([11, 12]);
    expect(ids(await asOrg(2, taskIds))).toEqual([21]);
    await db.source.query('DELETE FROM task WHERE id = 12');
    expect(ids(await asOrg(1, taskIds))).toEqual([11, 12]);
  });
});

test("pages, totals and another tenant's cursor stay inside the tenant", async () => {
  const options = { order: { id: 'DESC' }, relations: { tasks: true } };
  const { endCursor: after } = (await asOrg(2, () => db.projects.cursorPaginate(options))).pageInfo;
  await asOrg(1, async () => {
    expect(ids((await db.projects.cursorPaginate({ ...options, after })).items)).toEqual([11, 12]);
    const { items, meta } = await db.projects.paginate({ ...options, limit: 1 });
    expect([ids(items), meta.totalItems]).toEqual([[12], 2]);
  });
});

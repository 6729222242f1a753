import { EntitySchema, In } from 'typeorm';
import { DefaultScopes, runWithContext, TenantScope, withoutScopes } from 'typeorm-scopekit';
import { describe, expect, test } from 'vitest';
import { database, insertRows, refused, tableRows, useDatabase } from '../support/database.js';
import { asOrg } from '../support/schemas/tenants.js';

const id = { type: 'int', primary: true };
const to = (target, onDelete) => ({ type: 'many-to-one', target, onDelete });
const Topic = new EntitySchema({
  name: 'topic',
  columns: { id },
  relations: { parent: to('topic', 'CASCADE') },
});
const Story = new EntitySchema({
  name: 'story',
  columns: { id, orgId: { type: 'int' } },
  relations: {
    topic: to('topic', 'CASCADE'),
    aside: to('topic', 'SET NULL'),
    tags: { type: 'many-to-many', target: 'topic', joinTable: { name: 'tag' } },
  },
});
TenantScope('orgId')(Story);

const Draft = new EntitySchema({
  name: 'draft',
  columns: { id, orgId: { type: 'int' }, userId: { type: 'int' } },
  relations: { story: to('story', 'CASCADE'), topic: to('topic', 'CASCADE') },
});
DefaultScopes({ mine: (qb, alias, { userId }) => qb.where({ userId }) }, { required: true })(Draft);
TenantScope('orgId')(Draft);

// Tenant 2 uses topics 2 to 4, and 5 by way of its child 6. Tenant 1 uses topic 1.
const db = useDatabase([Topic, Story, Draft], {
  reset: true,
  async seed(source) {
    await insertRows(
      source,
      'topic',
      [1, 2, 3, 4, 5].map((id) => ({ id })),
    );
    await insertRows(source, 'topic', [{ id: 6, parentId: 5 }]);
    await insertRows(source, 'story', [
      { id: 1, orgId: 1, topicId: 1 },
      { id: 2, orgId: 2, topicId: 2, asideId: 3 },
      { id: 3, orgId: 2, topicId: 6 },
    ]);
    await insertRows(source, 'tag', [
      { storyId: 1, topicId: 4 },
      { storyId: 2, topicId: 4 },
    ]);
  },
});
const everything = async () => [
  await tableRows(db.source, 'topic', 'id'),
  await tableRows(db.source, 'story', 'id', 'asideId'),
  await tableRows(db.source, 'tag', 'storyId'),
];

describe.each([
  ['delete', (m, keys, entity = Topic) => m.delete(entity, { id: In(keys) })],
  [
    'remove',
    (m, keys, entity = Topic) =>
      m.remove(
        entity,
        keys.map((id) => ({ id })),
      ),
  ],
])('a %s of shared rows', (_, remove) => {
  test.each([
    ['delete', 2],
    ['change', 3],
    ['unlink', 4],
    ['delete, two tables on,', 5],
  ])("is refused if the database would %s another tenant's", async (_, key) => {
    const before = await everything();
    const attempt = (m) => refused(() => remove(m, [1, key]), 'OUT_OF_SCOPE', "['tenant']");
    await asOrg(1, () => db.source.transaction(attempt));
    expect(await everything()).toEqual(before);
  });

  test("cascades into the tenant's own, and for code without a tenant into all", async () => {
    await asOrg(1, () => remove(db.source.manager, [1]));
    expect(await tableRows(db.source, 'story', 'id')).toEqual([2, 3]);
    await asOrg(1, () => withoutScopes(['tenant'], () => remove(db.source.manager, [2])));
    await remove(db.source.manager, [5]);
    expect(await everything()).toEqual([[3, 4], [], []]);
  });

  test("is refused, as that of a tenant's own row is, if it would reach another user's", async () => {
    await insertRows(db.source, 'draft', [{ id: 1, orgId: 1, storyId: 1, userId: 2 }]);
    const asUser = (userId, call) =>
      runWithContext({ orgId: 1, userId }, () => call(db.source.manager));
    for (const call of [(m) => remove(m, [1]), (m) => remove(m, [1], Story)])
      await refused(() => asUser(1, call), 'OUT_OF_SCOPE', "['mine'");
    expect(await tableRows(db.source, 'draft', 'id')).toEqual([1]);
    await asUser(2, (m) => remove(m, [1], Story));
    expect(await tableRows(db.source, 'draft', 'id')).toEqual([]);
  });

  test("by a tenant's job, which has no user, still spares the other tenants", async () => {
    await insertRows(db.source, 'draft', [{ id: 1, orgId: 2, topicId: 1, userId: 2 }]);
    await refused(() => asOrg(1, () => remove(db.source.manager, [1])), 'OUT_OF_SCOPE', 'draft');
    expect(await tableRows(db.source, 'draft', 'id')).toEqual([1]);
  });
});

test('a spelling of a table that TypeORM finds no entity for is refused', async () => {
  const home = { postgres: 'public', sqlite: 'main', mysql: db.source.driver.database }[database];
  const builder = () => db.source.createQueryBuilder();
  const before = await everything();
  for (const name of [`${home}.story`, ...(database === 'sqlite' ? ['STORY'] : [])]) {
    for (const call of [
      () => builder().select('*').from(name, 's').getRawMany(),
      () => builder().update(name).set({ orgId: 1 }).execute(),
      () => builder().delete().from(name).execute(),
      () => builder().insert().into(name).values({ id: 9, orgId: 2 }).execute(),
    ]) {
      await refused(() => asOrg(1, call), 'UNSUPPORTED_QUERY', 'the table of story');
    }
  }
  expect(await everything()).toEqual(before);

  const all = (name) => builder().select('*').from(`${home}.${name}`, 's').getRawMany();
  expect(await withoutScopes(['tenant'], () => all('story'))).toHaveLength(3);
  expect(await all('topic')).toHaveLength(6);
});

import { In } from 'typeorm';
import { withoutScopes } from 'typeorm-scopekit';
import { Audited, Change, historyOf, installAudit, stateAt } from 'typeorm-scopekit/audit';
import { expect, test } from 'vitest';
import { refused } from '../../support/database.js';
import {
  asOrg,
  Board,
  Label,
  Person,
  seedWorkspace,
  Task,
  useWorkspace,
} from '../../support/schemas/workspace.js';

for (const entity of [Board, Label, Person, Task]) Audited()(entity);

const db = useWorkspace([Change], {
  reset: false,
  async seed(source) {
    await source.transaction(({ queryRunner }) => installAudit(queryRunner));
    await seedWorkspace(source);
  },
});
const history = (orgId, entity, id) =>
  asOrg(orgId, async () => (await historyOf(db.source.manager, entity, id)).items);
const values = (changes) => changes.map(({ after }) => after.value);
const asAdmin = (body) => withoutScopes(['tenant', 'team'], body);
const now = async () =>
  (await db.source.query('SELECT pg_sleep(0.002), clock_timestamp() AS now, pg_sleep(0.002)'))[0]
    .now;

test.each([
  ['parent', Task, { projectId: 1 }, 2],
  ['team', Board, { teamId: 1 }, 3],
])(
  'a row that admin code gives another %s brings no earlier values along',
  async (_, entity, move, id) => {
    await asAdmin(() => db.of(entity).update(id, { value: 1 }));
    const before = await now();
    await asAdmin(() => db.of(entity).update(id, { ...move, value: 2 }));
    const state = async () =>
      (await asOrg(1, async () => stateAt(db.source.manager, entity, id, await now()))).value;
    expect(await state()).toBe(2);
    await asOrg(1, () => db.of(entity).update(id, { value: 3 }));
    expect(values(await history(1, entity, id))).toEqual([3]);
    expect(await history(2, entity, id)).toEqual([]);
    await refused(
      () => asOrg(1, () => stateAt(db.source.manager, entity, id, before)),
      'HISTORY_UNAVAILABLE',
    );
    expect(await state()).toBe(3);
  },
);

test('a list of tenants reads their changes, and is recorded as a list', async () => {
  const labels = (orgId) =>
    asOrg(orgId, async () =>
      (await db.source.manager.findBy(Change, { table: 'label' }))
        .map(({ primaryKey }) => primaryKey.id)
        .sort(),
    );
  expect([await labels(2), await labels(In([1, 2])), await labels(In([]))]).toEqual([
    [2],
    [1, 2],
    [],
  ]);
  await asOrg(In([1, 2]), () => db.of(Label).update(2, { value: 1 }));
  expect((await history(In([2, 1]), Label, 2))[0].context.orgId).toEqual([1, 2]);
  expect([await history(In([1, 3]), Label, 2), values(await history(In([]), Label, 3))]).toEqual([
    [],
    [0],
  ]);
});

test("a member's history does not tell who in another tenant changed it", async () => {
  for (const orgId of [1, 2]) await asOrg(orgId, () => db.of(Person).update(3, { value: orgId }));
  const changes = await history(1, Person, 3);
  expect(changes.map(({ after, context }) => [after.value, context?.orgId])).toEqual([
    [2, undefined],
    [1, 1],
    [0, undefined],
  ]);
});

test("nor does a shared row's", async () => {
  await asOrg(2, () => asAdmin(() => db.of(Label).update(3, { value: 1 })));
  const [[ours], [theirs]] = [await history(1, Label, 3), await history(2, Label, 3)];
  expect([ours.after.value, ours.context, theirs.context.orgId]).toEqual([1, null, 2]);
});

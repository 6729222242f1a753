import { EntitySchema } from 'typeorm';
import { DefaultScopes, runWithContext } from 'typeorm-scopekit';
import { describe, expect, test } from 'vitest';
import { insertRows, refused, tableRows, useDatabase } from '../support/database.js';

const id = { type: 'int', primary: true };
const name = { type: 'varchar', default: '' };
const deletedAt = { type: Date, deleteDate: true };

describe.each([false, true])('a scope that joins the members, with check: %s', (check) => {
  const Person = new EntitySchema({ name: 'person', columns: { id } });
  const Team = new EntitySchema({
    name: 'team',
    columns: { id, name, deletedAt },
    relations: {
      members: { type: 'many-to-many', target: 'person', joinTable: { name: 'membership' } },
      goals: { type: 'one-to-many', target: 'goal', inverseSide: 'team', cascade: true },
    },
  });
  const Goal = new EntitySchema({
    name: 'goal',
    columns: { id, name, deletedAt },
    relations: {
      team: { type: 'many-to-one', target: 'team', onDelete: 'CASCADE' },
    },
  });
  const joined = (qb, alias, { userId }) =>
    qb.innerJoin(`${alias}.members`, 'm', 'm.id = :userId', { userId });
  DefaultScopes({ joined }, { required: true, check })(Team);
  DefaultScopes(
    { ours: (qb, alias) => qb.innerJoin(`${alias}.team`, 't') },
    { required: true },
  )(Goal);

  // Person 1 is in team 1, and person 2 in team 2.
  const db = useDatabase([Person, Team, Goal], {
    reset: true,
    async seed(source) {
      for (const table of ['person', 'team'])
        await insertRows(source, table, [{ id: 1 }, { id: 2 }]);
      await insertRows(
        source,
        'goal',
        [1, 2].map((id) => ({ id, teamId: id })),
      );
      await insertRows(
        source,
        'membership',
        [1, 2].map((id) => ({ teamId: id, personId: id })),
      );
    },
  });
  const asMember = (body) => runWithContext({ userId: 1 }, () => body(db.source.manager));
  const loaded = (m) =>
    m.findOne(Team, { where: { id: 1 }, relations: { goals: true, members: true } });
  const members = () => tableRows(db.source, 'membership', 'teamId', 'personId');
  const both = [
    [1, 1],
    [2, 2],
  ];

  test('does not spare a row whose links remove has deleted first', async () => {
    await asMember(async (m) => {
      await refused(() => m.remove(Team, { id: 2 }), 'OUT_OF_SCOPE');
      await m.remove(Team, { id: 1 });
    });
    expect(await tableRows(db.source, 'team', 'id')).toEqual([2]);
    expect(await members()).toEqual([[2, 2]]);
  });

  test("lets the database cascade into a deleted row's own children", async () => {
    await asMember(async (m) => {
      await m.softDelete(Team, 1);
      await m.delete(Team, 1);
    });
    expect(await tableRows(db.source, 'goal', 'id')).toEqual([2]);
  });

  test('spares no child whose parent softRemove has deleted first', async () => {
    await asMember(async (m) => m.softRemove(Team, await loaded(m)));
    const live = await tableRows(db.source, 'goal', 'id', 'deletedAt');
    expect(live.map(([, at]) => at === null)).toEqual([false, true]);
  });

  test('still holds for a row that another caller stores while a save names it', async () => {
    const meanwhile = [
      (runner) =>
        runner.query(`INSERT INTO goal (id, ${db.source.driver.escape('teamId')}) VALUES (3, 2)`),
    ];
    db.source.subscribers.push({
      beforeRemove: ({ queryRunner }) => meanwhile.pop()?.(queryRunner),
    });
    await asMember((m) => m.remove(Goal, [{ id: 1 }, { id: 3 }])).finally(() =>
      db.source.subscribers.pop(),
    );
    expect(await tableRows(db.source, 'goal', 'id')).toEqual([2, 3]);
  });

  test.each([
    ['save', async (m) => m.save(Team, Object.assign(await loaded(m), { members: [{ id: 2 }] }))],
    [
      'addAndRemove',
      (m) => m.createQueryBuilder().relation(Team, 'members').of(1).addAndRemove(2, 1),
    ],
  ])(`lets %s hand the row over ${check ? 'not at all' : 'whole'}`, async (_, handOver) => {
    await (check ? refused(() => asMember(handOver), 'OUT_OF_SCOPE') : asMember(handOver));
    expect(await members()).toEqual(
      check
        ? both
        : [
            [1, 2],
            [2, 2],
          ],
    );
  });
});

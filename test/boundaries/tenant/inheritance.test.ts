import { ChildEntity, Column, DataSource, Entity, PrimaryColumn, TableInheritance } from 'typeorm';
import { DefaultScopes, runWithContext, TenantScope } from 'typeorm-scopekit';
import { expect, test } from 'vitest';
import { ids, insertRows, refused, tableRows, useDatabase } from '../../support/database.js';

const ofTeam = (qb, alias, { teamId }) => qb.where({ teamId });

@TenantScope('orgId')
class Owned {
  @PrimaryColumn('int') id;
  @Column('int') orgId;
  @Column('int') teamId;
}

@DefaultScopes({ team: ofTeam }, { required: true, check: true })
@Entity('board')
class Board extends Owned {}

@TenantScope('teamId', { from: 'orgId' })
@Entity('loan')
class Loan extends Owned {}

@TableInheritance({ column: { type: 'varchar', name: 'kind' } })
@Entity('file')
class File {
  @PrimaryColumn('int') id;
}

@TenantScope('orgId')
@ChildEntity()
class OrgFile extends File {
  @Column('int') orgId;
}

@TenantScope('teamId')
@ChildEntity()
class TeamFile extends File {
  @Column('int') teamId;
}

const db = useDatabase([Board, Loan, File, OrgFile, TeamFile], {
  async seed(source) {
    const rows = [
      { id: 1, orgId: 1, teamId: 1 },
      { id: 2, orgId: 2, teamId: 1 },
      { id: 3, orgId: 1, teamId: 2 },
    ];
    for (const table of ['board', 'loan']) await insertRows(source, table, rows);
    await insertRows(source, 'file', [
      { id: 1, kind: 'OrgFile', orgId: 1 },
      { id: 2, kind: 'TeamFile', teamId: 1 },
    ]);
  },
});
const asMember = (body) => runWithContext({ orgId: 1, teamId: 1 }, () => body(db.source.manager));

function subclass(Base, ...decorators) {
  class Sub extends Base {}
  for (const decorate of decorators) decorate(Sub);
  return Sub;
}
const start = (...entities) => new DataSource({ type: 'sqljs', entities }).initialize();

test.each([
  [
    'another key of the context',
    [TenantScope('teamId')],
    /Owned, which reads "orgId".*check: true/,
  ],
  ['an ordinary scope', [DefaultScopes({ tenant: { teamId: 1 } })], 'the required one of Owned'],
])('a subclass cannot switch off the tenant by %s', async (_, decorators, message) => {
  await refused(
    () => start(subclass(Owned, Entity('sub'), ...decorators)),
    'INVALID_DECLARATION',
    message,
  );
  const below = subclass(subclass(Owned, ...decorators), Entity('below'));
  await refused(() => start(below), 'INVALID_DECLARATION', message);
});

test('nor in a table of several classes, nor another required scope', async () => {
  const Root = subclass(
    Owned,
    Entity('root'),
    TableInheritance({ column: { type: 'varchar', name: 'kind' } }),
  );
  await refused(
    () => start(Root, subclass(Root, ChildEntity('sub'), TenantScope('teamId'))),
    'INVALID_DECLARATION',
  );

  const ordinary = subclass(Board, Entity('sub'), DefaultScopes({ team: ofTeam }));
  await refused(() => start(ordinary), 'INVALID_DECLARATION', '"team"');
});

test('MongoDB, whose queries pass no builder, is refused', async () => {
  // No server is reached, so the driver's package is not needed.
  const source = new DataSource({ type: 'mongodb', driver: {}, entities: [Board] });
  await refused(() => source.buildMetadatas(), 'UNSUPPORTED_DATABASE', 'Board');
});

test('it may keep the same tenant in another column, or add a boundary under another name', async () => {
  expect(ids(await asMember((m) => m.find(Loan)))).toEqual([1, 2]);
  expect(ids(await asMember((m) => m.find(Board)))).toEqual([1]);
  await refused(() => asMember((m) => m.update(Board, 1, { teamId: 2 })), 'OUT_OF_SCOPE');
});

test('the tenant of each class in a table holds through the parent class', async () => {
  await asMember(async (m) => {
    await refused(() => m.update(File, 1, { orgId: 2 }), 'OUT_OF_SCOPE');
    await refused(() => m.update(File, 2, { teamId: 2 }), 'OUT_OF_SCOPE');
    await refused(() => m.upsert(File, { id: 2, teamId: 2 }, ['id']), 'UNSUPPORTED_QUERY');
  });
  expect(await tableRows(db.source, 'file', 'id', 'orgId', 'teamId')).toEqual([
    [1, 1, null],
    [2, null, 1],
  ]);
});

import fc from 'fast-check';
import {
  Column,
  CreateDateColumn,
  Entity,
  EntitySchema,
  JoinTable,
  ManyToMany,
  ManyToOne,
  OneToMany,
  PrimaryColumn,
  PrimaryGeneratedColumn,
  VersionColumn,
} from 'typeorm';
import { TenantScope, withoutScopes } from 'typeorm-scopekit';
import { insertAll } from 'typeorm-scopekit/typed';
import { expect, test } from 'vitest';
import { database, emptyTables, refused, tableRows, useDatabase } from '../../support/database.js';
import { asOrg } from '../../support/schemas/tenants.js';

@TenantScope('orgId')
@Entity('team')
class Team {
  @PrimaryGeneratedColumn() id;
  @Column('int') orgId;
  @Column('varchar', { unique: true }) name;
  @CreateDateColumn() createdAt;
  @VersionColumn() version;
  @OneToMany(() => Player, (player) => player.team) players;
  @ManyToOne(() => Player) captain;
}

@Entity('player')
class Player {
  @PrimaryGeneratedColumn('uuid') id;
  @Column('varchar') name;
  @Column('int', {
    default: 70,
    transformer: { to: (size) => size && size * 10, from: (stored) => stored / 10 },
  })
  shirt;
  @Column('boolean', { default: false }) injured;
  @Column('int') teamId;
  @ManyToOne(() => Team, (team) => team.players, { nullable: false }) team;
  @ManyToOne(() => Player, { lazy: true }) mentor;
  @ManyToMany(() => Badge, (badge) => badge.players) @JoinTable({ name: 'award' }) badges;
}

@Entity('badge')
class Badge {
  @PrimaryColumn('varchar') code;
  @Column('varchar', { nullable: true }) baseCode;
  @ManyToOne(() => Badge) base;
  @ManyToMany(() => Player, (player) => player.badges) players;
}

const id = { type: 'int', primary: true, generated: true };
// TypeORM itself refuses a circle of relations that say `nullable: false`, but not one of columns.
const Ring = new EntitySchema({
  name: 'ring',
  columns: { id, nextId: { type: 'int' } },
  relations: { next: { type: 'many-to-one', target: 'ring' } },
});
const Chain = new EntitySchema({
  name: 'chain',
  columns: { id, label: { type: 'int' } },
  relations: { next: { type: 'many-to-one', target: 'chain' } },
});

const Wide = new EntitySchema({
  name: 'wide',
  columns: {
    id: { ...id, type: database === 'mysql' ? 'bigint' : 'int' },
    label: { type: 'int' },
  },
});

const db = useDatabase([Team, Player, Badge, Ring, Chain, Wide], { reset: true });
const make = (Class, values) => Object.assign(new Class(), values);
const insert = (entities, manager = db.source.manager) =>
  asOrg(1, () => insertAll(manager, entities));
const rows = (...args) => tableRows(db.source, ...args);

test('rows in any order are linked by object, by list and by key, and get their generated values', async () => {
  const [gold, silver] = [
    make(Badge, { code: 'gold', baseCode: 'silver' }),
    make(Badge, { code: 'silver' }),
  ];
  const team = make(Team, { name: 'a' });
  const senior = make(Player, { name: 'senior', team, badges: [gold, silver] });
  const junior = make(Player, { name: 'junior', mentor: senior, shirt: 9 });
  Object.assign(team, { players: [junior], captain: senior });
  gold.players = [senior, junior];
  await insert([junior, gold, senior, junior, team, silver]);

  expect(await rows('team', 'id', 'orgId', 'captainId', 'version')).toEqual([
    [team.id, 1, senior.id, team.version],
  ]);
  expect(await rows('player', 'name', 'teamId', 'mentorId')).toEqual([
    ['junior', team.id, senior.id],
    ['senior', team.id, null],
  ]);
  expect((await rows('award', 'badgeCode', 'playerId')).sort()).toEqual(
    [
      ['gold', junior.id],
      ['gold', senior.id],
      ['silver', senior.id],
    ].sort(),
  );
  expect(await rows('badge', 'code', 'baseCode')).toEqual([
    ['gold', 'silver'],
    ['silver', null],
  ]);
  expect([junior.shirt, senior.shirt, senior.injured]).toEqual([9, 7, false]);
  expect([team.createdAt, team.captain, team.players, junior.teamId]).toEqual([
    expect.any(Date),
    senior,
    [junior],
    team.id,
  ]);
});

test('many rows take few statements, also beside rows that bring their key', async () => {
  const teams = Array.from({ length: 600 }, (_, index) =>
    make(Team, { name: `t${index}`, id: index % 200 ? undefined : 900_000 - index }),
  );
  const players = teams.map((team) => make(Player, { name: team.name, team }));
  await insert([...players, ...teams]);
  expect(db.statements.length).toBeLessThan(18);
  expect(await rows('player', 'name', 'id', 'shirt')).toEqual(
    players
      .map(({ name, id, shirt }) => [name, id, shirt * 10])
      .sort(([a], [b]) => (a < b ? -1 : 1)),
  );
  const stored = new Map(await rows('team', 'id', 'name'));
  expect(
    (await rows('player', 'teamId', 'name')).filter(
      ([teamId, name]) => stored.get(teamId) === name,
    ),
  ).toHaveLength(600);
});

test.runIf(database === 'mysql')(
  'keys that rise in steps of two still reach the right children',
  () =>
    db.source.transaction(async (manager) => {
      await manager.query('SET SESSION auto_increment_increment = 2');
      const links = [1, 2, 3].map((label) => ({ label }));
      await insert(new Map([[Chain, links]]), manager).finally(() =>
        manager.query('SET SESSION auto_increment_increment = 1'),
      );
      expect(
        await tableRows(
          { ...db.source, query: (sql) => manager.query(sql) },
          'chain',
          'id',
          'label',
        ),
      ).toEqual(links.map((link) => [link.id, link.label]));
    }),
);

test.runIf(database === 'mysql').each(['100000000000000001', '100000000000000020'])(
  'keys from %s, past the safe integers, stay exact',
  async (from) => {
    await db.source.query(`ALTER TABLE wide AUTO_INCREMENT = ${from}`);
    const wide = [0, 1, 2].map((label) => ({ label }));
    await insert(new Map([[Wide, wide]]));
    expect(wide[0].id).toBe(from);
    expect(await db.source.manager.find(Wide, { order: { id: 'ASC' } })).toEqual(wide);
  },
);

test('any graph of self-references is stored as given', () =>
  fc.assert(
    fc.asyncProperty(
      fc.array(fc.option(fc.nat()), { minLength: 1, maxLength: 12 }),
      async (targets) => {
        await emptyTables(db.owner);
        const links = targets.map((_, label) => ({ label }));
        for (const [index, target] of targets.entries())
          links[index].next = target === null ? null : links[target % links.length];
        await insert(new Map([[Chain, links]]));
        expect(await rows('chain', 'label', 'id', 'nextId')).toEqual(
          links.map((link) => [link.label, link.id, link.next?.id ?? null]),
        );
      },
    ),
    { seed: 10, numRuns: 40 },
  ));

test('a circle of keys that cannot be null is named before anything is written', async () => {
  const [one, other] = [{}, {}];
  [one.next, other.next] = [other, one];
  await refused(
    () =>
      insert(
        new Map([
          [Chain, [{ label: 1 }]],
          [Ring, [one, other]],
        ]),
      ),
    'CIRCULAR_DEPENDENCY',
    'ring.next → ring.next',
  );
  expect(db.statements.join()).not.toContain('INSERT');
});

test('tenants are checked, and a failure leaves nothing, also inside a transaction', async () => {
  const theirs = make(Team, { name: 'theirs', orgId: 2 });
  await withoutScopes(['tenant'], () => insertAll(db.source.manager, [theirs]));
  await refused(() => insert([make(Team, { name: 'b', orgId: 2 })]), 'OUT_OF_SCOPE');
  await refused(
    () => insert([make(Badge, { code: 'x' }), make(Player, { name: 'spy', team: theirs })]),
    'OUT_OF_SCOPE',
  );
  await refused(() => insertAll(db.source.manager, [make(Team, { name: 'c' })]), 'MISSING_TENANT');

  await db.source.transaction(async (manager) => {
    await insert([make(Badge, { code: 'kept' })], manager);
    await expect(
      insert([make(Badge, { code: 'undone' }), make(Team, { name: 'theirs' })], manager),
    ).rejects.toThrow(/unique|duplicate/i);
  });
  expect([
    await rows('badge', 'code'),
    await rows('team', 'name'),
    await rows('player', 'name'),
  ]).toEqual([['kept'], ['theirs'], []]);
});

test('a related row that would be lost, and a row with two parents, are refused', async () => {
  const [team, other] = ['a', 'b'].map((name) => make(Team, { name }));
  await refused(
    () => insert([make(Player, { name: 'p', team })]),
    'INVALID_ARGUMENT',
    '"team" holds a Team',
  );
  const player = make(Player, { name: 'p', team });
  other.players = [player];
  await refused(() => insert([other]), 'INVALID_ARGUMENT', '"players" holds a Player');
  await refused(() => insert([team, other, player]), 'INVALID_ARGUMENT', 'two different rows');
  await refused(() => insert([{ name: 'plain' }]), 'INVALID_ARGUMENT', 'Map');
  expect(await rows('team', 'name')).toEqual([]);
});

test('a lazy relation is waited for', async () => {
  const team = make(Team, { name: 'a' });
  const [senior, junior] = ['senior', 'junior'].map((name) => make(Player, { name, team }));
  junior.mentor = new Promise((resolve) => setTimeout(resolve, 30, senior));
  await insert([team, junior, senior]);
  expect(await rows('player', 'name', 'mentorId')).toEqual([
    ['junior', senior.id],
    ['senior', null],
  ]);
});

test('after a failure the same entities can be inserted anew', async () => {
  const team = make(Team, { name: 'a' });
  const player = make(Player, { team });
  await expect(insert([team, player])).rejects.toThrow();
  expect([team.id, player.teamId]).toEqual([undefined, undefined]);

  await insert([make(Team, { name: 'b' })]);
  await insert([team, Object.assign(player, { name: 'p' })]);
  expect(await rows('player', 'teamId')).toEqual([team.id]);
  expect(await rows('team', 'name')).toEqual(['a', 'b']);
});

import {
  Column,
  DeleteDateColumn,
  Entity,
  JoinTable,
  ManyToMany,
  ManyToOne,
  OneToMany,
  PrimaryColumn,
  RelationId,
} from 'typeorm';
import { DefaultScopes, scopeRepository, withoutScopes } from 'typeorm-scopekit';
import { describe, expect, test } from 'vitest';
import { related } from '../../support/schemas/blog.js';
import { ids, insertRows, useDatabase } from '../../support/database.js';

@DefaultScopes({ shown: { shown: true }, first: (qb, alias) => qb.orderBy(`${alias}.id`).limit(1) })
@Entity('team')
class Team {
  @PrimaryColumn('int') id;
  @Column('boolean') shown;
  @OneToMany(() => Player, (player) => player.lazyTeam, { lazy: true }) players;
}

@Entity('league')
class League {
  @PrimaryColumn('int') id;
  @DeleteDateColumn() deletedAt;
}

@DefaultScopes({ shown: { shown: true } })
@Entity('player')
class Player {
  @PrimaryColumn('int') id;
  @Column('boolean') shown;
  @DeleteDateColumn() deletedAt;
  @ManyToOne(() => Team, (team) => team.players, { lazy: true }) lazyTeam;
}

/** Declares nothing itself. */
@Entity('game')
class Game {
  @PrimaryColumn('int') id;
  @ManyToOne(() => Team, { nullable: false, eager: true }) host;
  @ManyToOne(() => League, { nullable: false }) league;
  @ManyToMany(() => Team, { lazy: true }) @JoinTable({ name: 'guest' }) guests;
  @RelationId((game) => game.guests) guestIds;
}

const db = useDatabase([Team, League, Player, Game], {
  async seed(source) {
    await insertRows(
      source,
      'team',
      [1, 2, 3].map((id) => ({ id, shown: id !== 2 })),
    );
    await insertRows(source, 'league', [{ id: 1 }]);
    await insertRows(source, 'player', [
      { id: 1, shown: true, lazyTeamId: 1 },
      { id: 2, shown: false, lazyTeamId: 1 },
      { id: 3, shown: true, lazyTeamId: 2 },
      { id: 4, shown: true, lazyTeamId: 1, deletedAt: '2020-01-01 00:00:00' },
    ]);
    await insertRows(
      source,
      'game',
      [1, 2, 3].map((id) => ({ id, hostId: id, leagueId: 1 })),
    );
    await insertRows(
      source,
      'guest',
      [1, 2, 3].map((teamId) => ({ gameId: 1, teamId })),
    );
  },
});
const of = (entity) => scopeRepository(db.source, entity);
const unscoped = (relation) => relation.unscoped();

describe('a relation that is not nullable', () => {
  test.each([
    ['eagerly', {}],
    ['by a join', { relations: { host: true } }],
    ['by a query', { relations: { host: true }, relationLoadStrategy: 'query' }],
    ['for an order', { order: { host: { id: 'ASC' } } }],
  ])('loaded %s does not hide its parent', async (_, options) => {
    expect(related(await of(Game).find(options), 'host')).toEqual({ 1: 1, 2: null, 3: 3 });
    expect(await of(Game).count(options)).toBe(3);
  });

  test('does not hide its parent under onlyDeleted either', async () => {
    const games = of(Game).scopeRelation('league', (r) => r.onlyDeleted());
    const found = await games.find({ relations: { league: true }, withDeleted: true });
    expect(related(found, 'league')).toEqual({ 1: null, 2: null, 3: null });
  });

  test('follows scopeRelation when it is eager', async () => {
    expect(related(await of(Game).scopeRelation('host', unscoped).find(), 'host')).toEqual({
      1: 1,
      2: 2,
      3: 3,
    });
  });
});

describe('a lazy relation', () => {
  test('loads the visible rows, without the limit of their scope', async () => {
    expect(ids(await (await of(Team).findOneBy({ id: 1 })).players)).toEqual([1]);
    expect(ids(await (await of(Game).findOneBy({ id: 1 })).guests)).toEqual([1, 3]);
    expect(await (await of(Player).findOneBy({ id: 3 })).lazyTeam).toBeNull();
  });

  test.each([2, 4])('finds the visible parent of the hidden owner %i', async (id) => {
    const player = await of(Player).unscoped().withDeleted().findOneBy({ id });
    expect(await player.lazyTeam).toMatchObject({ id: 1 });
  });

  test('follows the scopeRelation of the query that loaded its owner', async () => {
    const game = await of(Game).scopeRelation('guests.players', unscoped).findOneBy({ id: 1 });
    const first = (await game.guests).find(({ id }) => id === 1);
    expect(ids(await first.players)).toEqual([1, 2]);
    const joined = await of(Game)
      .scopeRelation('host.players', (r) => r.withDeleted())
      .findOneBy({ id: 1 });
    expect(ids(await joined.host.players)).toEqual([1, 4]);
  });

  test('obeys the context in which it is read', async () => {
    const team = await withoutScopes(() => of(Team).findOneBy({ id: 1 }));
    expect(ids(await team.players)).toEqual([1]);
  });
});

test('@RelationId holds the ids of visible rows', async () => {
  const guestIds = async (games) => (await games.where('g.id = 1').getOne()).guestIds.sort();
  expect(await guestIds(of(Game).createQueryBuilder('g'))).toEqual([1, 3]);
  expect(
    await guestIds(of(Game).scopeRelation('guests', unscoped).createQueryBuilder('g')),
  ).toEqual([1, 2, 3]);
});

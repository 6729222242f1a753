import {
  Column,
  DeleteDateColumn,
  Entity,
  JoinColumn,
  JoinTable,
  ManyToMany,
  ManyToOne,
  OneToMany,
  OneToOne,
  PrimaryColumn,
  VirtualColumn,
} from 'typeorm';
import { DefaultScopes, Scopes, scopeRepository } from 'typeorm-scopekit';
import { paginateQuery } from 'typeorm-scopekit/query';
import { database, idsInOrder, insertRows, useDatabase } from '../database.js';

const moment = database === 'postgres' ? 'timestamptz' : 'datetime';
const precision = database === 'sqlite' ? undefined : 6;

@Entity('profile')
export class Profile {
  @PrimaryColumn('int') id;
  @Column('varchar') city;
  @Column('varchar', { default: 'none' }) avatar;
  @Column('varchar', { select: false, default: 'pin' }) pin;
}

@DefaultScopes({ open: { hidden: false } })
@Entity('skill')
export class Skill {
  @PrimaryColumn('int') id;
  @Column('varchar') name;
  @Column('boolean', { default: false }) hidden;
}

export class Address {
  @Column('varchar', { nullable: true }) zip;
}

@DefaultScopes({ present: { banned: false } })
@Scopes({
  adults: (qb, alias) => qb.andWhere(`${alias}.age >= 18`),
  oldest: (qb, alias) => qb.orderBy(`${alias}.age`, 'DESC'),
  withBoss: (qb, alias) =>
    qb
      .leftJoinAndSelect(`${alias}.boss`, 'b')
      .leftJoinAndSelect('b.profile', 'bp')
      .orderBy('b.role'),
  banned: (qb) => qb.unscoped('present').andWhere({ banned: true }),
})
@Entity('user')
export class User {
  @PrimaryColumn('int') id;
  @Column('varchar', { name: 'full_name' }) name;
  @Column('int', { nullable: true }) age;
  @Column('boolean', { default: false }) active;
  @Column('boolean', { default: false }) banned;
  @Column('simple-enum', { enum: ['admin', 'member'], default: 'member' }) role;
  @Column('varchar', { select: false, default: 'secret' }) password;
  @Column('varchar', { select: false, default: 'memo' }) memo;
  @Column(moment, { nullable: true, precision }) seenAt;
  @Column('date', { nullable: true }) born;
  @Column('time', { nullable: true }) starts;
  @Column(database === 'postgres' ? 'uuid' : 'varchar', { nullable: true }) token;
  @Column('bigint', { nullable: true }) big;
  @Column('decimal', { precision: 10, scale: 2, nullable: true }) balance;
  @Column(database === 'postgres' ? 'real' : 'float', { nullable: true }) score;
  @Column(database === 'sqlite' ? 'simple-json' : 'json', { nullable: true }) settings;
  @Column(() => Address) address;
  @VirtualColumn('int', { select: false, query: (alias) => `SELECT ${alias}.age * 12` }) months;
  @DeleteDateColumn() deletedAt;
  @OneToOne(() => Profile) @JoinColumn() profile;
  @ManyToOne(() => User) boss;
  @OneToMany(() => Note, (note) => note.user) notes;
  @ManyToMany(() => Skill) @JoinTable({ name: 'user_skill' }) skills;
}

@Scopes({ long: (qb, alias) => qb.andWhere(`${alias}.words > 50`) })
@Entity('note')
export class Note {
  @PrimaryColumn('int') id;
  @Column('varchar') title;
  @Column('int') words;
  @DeleteDateColumn() deletedAt;
  @ManyToOne(() => User, (user) => user.notes) user;
}

export const TOKEN = 'a3bb189e-8bf9-3888-9912-ace4e6543002';

export const rules = {
  filters: [
    ...'id name age active role seenAt born starts token big balance score settings months address.zip'.split(
      ' ',
    ),
    ...'profile.id boss.name boss.profile.city notes.title notes.words skills.id skills.name'.split(
      ' ',
    ),
    { city: 'profile.city' },
  ],
  sort: [
    'id',
    'name',
    'age',
    'seenAt',
    'role',
    'months',
    'memo',
    'notes.words',
    'boss.name',
    { city: 'profile.city' },
  ],
  fields: ['id', 'name', 'age', 'memo', 'profile.city', 'profile.avatar', 'notes.title'],
  include: ['profile', 'notes', 'skills', 'boss.profile'],
  search: ['name', 'role', 'profile.city', 'notes.title'],
  scopes: ['adults', 'oldest'],
  maxLimit: 50,
};

/** Users 1 to 5 are visible, 6 is banned and 7 is deleted. */
export async function seedStaff(source) {
  await insertRows(source, 'profile', [
    { id: 1, city: 'Oslo' },
    { id: 2, city: 'Lima' },
    { id: 3, city: 'Bern' },
  ]);
  await insertRows(source, 'skill', [
    { id: 1, name: 'sql' },
    { id: 2, name: 'go' },
    { id: 3, name: 'spy', hidden: true },
  ]);
  await insertRows(source, 'user', [
    { id: 6, full_name: 'Banned', age: 30, banned: true },
    { id: 7, full_name: 'Deleted', age: 30, deletedAt: '2020-01-01 00:00:00' },
    {
      id: 1,
      full_name: 'Alpha One',
      age: 40,
      active: true,
      role: 'admin',
      born: '1984-02-29',
      starts: '09:00:00',
      token: TOKEN,
      big: '9007199254740993',
      balance: '10.50',
      score: 0.1,
      profileId: 1,
      addressZip: '0150',
    },
    {
      id: 2,
      full_name: 'alpha two',
      age: 17,
      born: '2007-06-01',
      starts: '13:30:00',
      big: '9007199254740992',
      balance: '-3.25',
      score: 2.5,
      profileId: 2,
      bossId: 1,
      settings: '{}',
    },
    { id: 3, full_name: 'Émile, 100%', age: 18, active: true, profileId: 3, bossId: 6 },
    { id: 4, full_name: 'a_b [*?] \\ !', age: 18, bossId: 1 },
    { id: 5, full_name: "axb'; --", age: null },
  ]);
  const seen = [
    '2024-03-01T00:00:00.000Z',
    '2024-03-01T23:59:59.999Z',
    '2024-03-02T00:00:00.000Z',
    '2024-02-29T10:30:00.250Z',
  ];
  for (const [index, at] of seen.entries())
    await source.manager.update(User, index + 1, { seenAt: new Date(at) });
  await insertRows(source, 'note', [
    { id: 1, title: 'plan', words: 10, userId: 1 },
    { id: 2, title: 'report', words: 90, userId: 1 },
    { id: 3, title: 'plan', words: 60, userId: 2 },
    { id: 4, title: 'trashed', words: 5, userId: 3, deletedAt: '2020-01-01 00:00:00' },
  ]);
  await insertRows(
    source,
    'user_skill',
    [
      [1, 1],
      [1, 2],
      [2, 2],
      [3, 3],
    ].map(([userId, skillId]) => ({ userId, skillId })),
  );
}

export function useStaff(options) {
  const db = useDatabase([User, Profile, Note, Skill], { seed: seedStaff, ...options });
  const users = () => scopeRepository(db.source, User);
  const page = (input, more) => paginateQuery(users(), input, { ...rules, ...more });
  return {
    db,
    users,
    page,
    found: async (input, more) => idsInOrder((await page(input, more)).items),
  };
}

import {
  BeforeRemove,
  BeforeUpdate,
  ChildEntity,
  Column,
  Entity,
  In,
  JoinColumn,
  JoinTable,
  ManyToMany,
  ManyToOne,
  Not,
  OneToMany,
  OneToOne,
  PrimaryColumn,
  PrimaryGeneratedColumn,
  TableInheritance,
} from 'typeorm';
import { runWithContext, TenantScope, withoutScopes } from 'typeorm-scopekit';
import { insertAll, loadRelations } from 'typeorm-scopekit/typed';
import { describe, expect, test } from 'vitest';
import { ids, insertRows, isTypeorm1, refused, tableRows } from '../../support/database.js';
import {
  asOrg,
  Board,
  Card,
  Label,
  Membership,
  Note,
  Person,
  Project,
  seedWorkspace,
  Task,
  useWorkspace,
} from '../../support/schemas/workspace.js';

// What the property test beside this one does not reach: other shapes of schema, and calls on several rows.

/** Its tenant is text, and its keys are generated. */
@TenantScope('site', { shared: true })
@Entity('folder')
class Folder {
  @PrimaryGeneratedColumn() id;
  @Column('varchar', { nullable: true }) site;
  @Column('int', { nullable: true, unique: true }) code;
  @Column('int', { default: 0 }) value;
  @ManyToOne(() => Folder, { onDelete: 'CASCADE' }) parent;
  @OneToMany(() => Page, (page) => page.folder, { cascade: true }) pages;
  @ManyToMany(() => Reader, (reader) => reader.folders) readers;
}

/** TypeORM inserts it before its folder, for the sake of the key that cannot be null. */
@TenantScope({ through: 'folder' })
@Entity('page')
class Page {
  @PrimaryGeneratedColumn() id;
  @Column('int', { default: 0 }) value;
  @ManyToOne(() => Folder, (folder) => folder.pages, { onDelete: 'SET NULL' }) folder;
  @ManyToOne(() => Reader, { nullable: false }) author;
}

@TenantScope({ through: 'folders' })
@Entity('reader')
class Reader {
  @PrimaryColumn('int') id;
  @Column('int', { default: 0 }) value;
  @ManyToMany(() => Folder, (folder) => folder.readers) @JoinTable({ name: 'access' }) folders;
}

@TenantScope({ through: 'person' })
@Entity('profile')
class Profile {
  @PrimaryColumn('int') id;
  @OneToOne(() => Person) @JoinColumn() person;
  @Column('int', { default: 0 }) value;

  @BeforeUpdate() @BeforeRemove() rename() {
    this.id = this.nextId ?? this.id;
  }
}

@TenantScope({ through: 'board' })
@Entity('sticker')
class Sticker {
  @PrimaryColumn('int') id;
  @ManyToOne(() => Board, { createForeignKeyConstraints: false }) board;
}

@TenantScope('orgId')
@TenantScope('id', { from: 'teamId', name: 'team' })
@Entity('team')
class Team {
  @PrimaryColumn('int') id;
  @ManyToOne(() => Label, { onDelete: 'CASCADE' }) label;
  @Column('int') orgId;
}

@TenantScope('orgId')
@TenantScope('team', { from: 'teamId', name: 'team' })
@TableInheritance({ column: { type: 'varchar', name: 'kind' } })
@Entity('tie')
class Tie {
  @PrimaryColumn('int') id;
  @Column('int') orgId;
  @ManyToOne(() => Team) team;
  @ManyToOne(() => Player) player;
}

@ChildEntity()
class Seat extends Tie {
  @ManyToOne(() => Player, (player) => player.seats) player;
}

@ChildEntity()
class Invitation extends Tie {}

@TenantScope({ through: 'seats' })
@Entity('player')
class Player {
  @PrimaryColumn('int') id;
  @OneToMany(() => Seat, (seat) => seat.player) seats;
  @ManyToOne(() => Team, { onDelete: 'CASCADE' }) home;
}

@TenantScope('orgId')
@Entity('shelf')
class Shelf {
  @ManyToOne(() => Profile, { onDelete: 'SET NULL' }) keeper;
  @ManyToMany(() => Profile) @JoinTable({ name: 'visitor' }) visitors;
  @PrimaryColumn('int') orgId;
  @PrimaryColumn('int') id;
}

@TenantScope('orgId')
@Entity('book')
class Book {
  @PrimaryColumn('int') orgId;
  @PrimaryColumn('int') id;
  @Column('int', { nullable: true }) shelfId;
  @ManyToOne(() => Shelf)
  @JoinColumn([
    { name: 'orgId', referencedColumnName: 'orgId' },
    { name: 'shelfId', referencedColumnName: 'id' },
  ])
  shelf;
}

@TenantScope({ through: 'shelf' })
@Entity('sign')
class Sign {
  @PrimaryColumn('int') id;
  @ManyToOne(() => Shelf) shelf;
}

@TableInheritance({ column: { type: 'varchar', name: 'kind' } })
@Entity('paper')
class Paper {
  @PrimaryColumn('int') id;
  @Column('int', { default: 0 }) value;
  @ManyToOne(() => Project) project;
}

@TenantScope({ through: 'project' })
@ChildEntity()
class Memo extends Paper {}

@TenantScope('orgId')
@TenantScope('teamId', { name: 'team' })
@Entity('drawer')
class Drawer {
  @PrimaryColumn('int') orgId;
  @PrimaryColumn('int') teamId;
  @PrimaryColumn('int') id;
  @Column('int', { nullable: true }) aboveId;
  @ManyToOne(() => Drawer)
  @JoinColumn([
    { name: 'orgId', referencedColumnName: 'orgId' },
    { name: 'teamId', referencedColumnName: 'teamId' },
    { name: 'aboveId', referencedColumnName: 'id' },
  ])
  above;
}

/** Its key to a shelf has nothing but its two levels. */
@TenantScope('orgId')
@TenantScope('shelfId', { name: 'team', from: 'teamId' })
@Entity('lamp')
class Lamp {
  @PrimaryColumn('int') id;
  @Column('int') orgId;
  @Column('int', { nullable: true }) shelfId;
  @ManyToOne(() => Shelf)
  @JoinColumn([
    { name: 'orgId', referencedColumnName: 'orgId' },
    { name: 'shelfId', referencedColumnName: 'id' },
  ])
  shelf;
}

const ROWS = {
  folder: [
    { id: 101, site: 'a', code: 1 },
    { id: 102, site: 'A' },
    { id: 103, site: null },
  ],
  reader: [{ id: 1 }, { id: 2 }],
  access: [
    { readerId: 1, folderId: 101 },
    { readerId: 2, folderId: 102 },
  ],
  page: [
    { id: 101, folderId: 101, authorId: 1 },
    { id: 103, folderId: 103, authorId: 2 },
  ],
  profile: [1, 2, 3].map((id) => ({ id, personId: id })),
  team: [
    { id: 1, orgId: 1 },
    { id: 2, orgId: 2 },
  ],
  shelf: [
    { orgId: 1, id: 1 },
    { orgId: 1, id: 5 },
    { orgId: 2, id: 1 },
    { orgId: 2, id: 2 },
  ],
};

const db = useWorkspace(
  [
    Folder,
    Page,
    Reader,
    Profile,
    Sticker,
    Team,
    Tie,
    Seat,
    Invitation,
    Player,
    Shelf,
    Book,
    Sign,
    Paper,
    Memo,
    Drawer,
    Lamp,
  ],
  {
    async seed(source) {
      await seedWorkspace(source);
      for (const [table, rows] of Object.entries(ROWS)) await insertRows(source, table, rows);
    },
  },
);
const { of, blocked } = db;
const rows = (...args) => tableRows(db.source, ...args);
const at = (site, body) => runWithContext({ site }, body);
const blockedAt = (site, call, message) => blocked(1, () => at(site, call), message);
const edit = (entity, path, owner) => of(entity).createQueryBuilder().relation(path).of(owner);
const BOTH = In([1, 2]);

describe('through', () => {
  test('holds in joins, counts and subqueries, also under a deleted parent or its alias', async () => {
    await db.source.query(
      `UPDATE project SET ${db.source.driver.escape('deletedAt')} = '2020-01-01'`,
    );
    await asOrg(1, async () => {
      expect(ids(await of(Note).createQueryBuilder('project').getMany())).toEqual([1, 3]);
      const joined = of(Label).createQueryBuilder('l').innerJoin(Note, 'task', '1 = 1');
      expect(await joined.select('DISTINCT task.id', 'id').getRawMany().then(ids)).toEqual([1, 3]);
      expect(await of(Note).countBy({ task: { projectId: 2 } })).toBe(0);
    });
    await refused(() => of(Note).find(), 'MISSING_TENANT', /^Note belongs to a tenant.*"orgId"/);
  });

  test('a new parent and its children go in one save, or in one insertAll', async () => {
    const folder = await at('a', () =>
      of(Folder).save({ pages: [{ value: 7, author: { id: 1 } }] }),
    );
    expect((await at('a', () => of(Page).findBy({ folder: { id: folder.id } })))[0].value).toBe(7);
    await asOrg(1, async () => {
      await of(Project).save({ id: 8, tasks: [{ id: 8, notes: [{ id: 8 }] }] });
      const project = Object.assign(new Project(), { id: 9 });
      await insertAll(db.source.manager, [Object.assign(new Task(), { id: 9, project }), project]);
      expect([ids(await of(Task).find()), ids(await of(Note).find())]).toEqual([
        [1, 3, 8, 9],
        [1, 3, 8],
      ]);
    });
  });

  test.each([
    ['an insert', () => of(Task).insert({ id: 9 })],
    [
      'a save',
      () =>
        of(Task).save([
          { id: 8, projectId: 1 },
          { id: 9, project: null },
        ]),
    ],
    ['an update', () => of(Task).update(1, { project: null })],
    ['a save of the row', () => of(Task).save({ id: 1, value: 5, projectId: null })],
    ["a save of the parent's list", () => of(Project).save({ id: 1, value: 5, tasks: [] })],
    ['set()', () => edit(Task, 'project', 1).set(null)],
    ['remove()', () => edit(Project, 'tasks', 1).remove(1)],
  ])('%s cannot leave a row without its parent', (_, call) =>
    blocked(1, call, /through "project"/),
  );

  test("nor can a parent's delete, unless its children go in the same call", async () => {
    await blockedAt('a', () => of(Folder).delete(101), /would leave rows of Page/);
    await asOrg(1, () => of(Sticker).insert({ id: 1, board: { id: 1 } }));
    await blocked(1, () => of(Board).remove({ id: 1 }), /would leave rows of Sticker/);
    await at('a', () =>
      db.source.manager.remove([Folder, Page].map((entity) => of(entity).create({ id: 101 }))),
    );
    expect([await rows('folder', 'id'), await rows('page', 'id')]).toEqual([[102, 103], [103]]);
  });

  test("lifting the parent's scope does not lift the row's own", async () => {
    const tasks = of(Task).scopeRelation('project', (r) => r.unscoped('tenant'));
    await blocked(1, () => tasks.insert({ id: 9, projectId: 2 }));
    expect(await asOrg(1, () => of(Task).unscoped('tenant').count())).toBe(3);
  });

  test.each(['save', 'remove'])("a listener cannot turn a %s to another tenant's row", (method) =>
    blocked(1, () =>
      of(Profile)[method](Object.assign(new Profile(), { id: 1, value: 5, nextId: 2 })),
    ),
  );

  test('follows a composite key', async () => {
    await blocked(
      2,
      () => of(Sign).insert({ id: 1, shelf: { id: 1 } }),
      /a part of the key/,
      'UNSUPPORTED_QUERY',
    );
    await asOrg(2, () => of(Sign).save({ id: 1, shelf: { id: 1 } }));
    expect(await rows('sign', 'shelfOrgId', 'shelfId')).toEqual([[2, 1]]);
    expect([
      await asOrg(1, () => of(Sign).count()),
      await asOrg(2, () => of(Sign).count()),
    ]).toEqual([0, 1]);
    await blocked(BOTH, () => of(Sign).upsert({ id: 1, shelf: { orgId: 1, id: 1 } }, ['id']));
    await asOrg(BOTH, () => of(Sign).upsert({ id: 1, shelf: { orgId: 2, id: 2 } }, ['id']));
    expect(await rows('sign', 'shelfOrgId', 'shelfId')).toEqual([[2, 2]]);
  });

  test.runIf(isTypeorm1)('an insert from a select needs parents of its own', async () => {
    const copy = (id) => () =>
      of(Note)
        .createQueryBuilder()
        .insert()
        .into(Note, ['id', 'taskId'])
        .valuesFromSelect((qb) =>
          qb.select('n.id + 10', 'a').addSelect('n.taskId + 0', 'b').from(Note, 'n').where({ id }),
        )
        .execute();
    await blocked(1, copy(3));
    await asOrg(1, copy(1));
    expect(await rows('note', 'id')).toEqual([1, 2, 3, 11]);
  });

  test('clear() is refused', () => blocked(1, () => of(Note).clear()));
});

describe('memberships', () => {
  test("a member's children are for each of its tenants", async () => {
    expect(ids(await asOrg(2, () => of(Profile).find()))).toEqual([2, 3]);
    await asOrg(2, () => of(Profile).delete([1, 3]));
    expect(await rows('profile', 'id')).toEqual([1, 2]);
  });

  test("to delete one does not reach another tenant's rows", async () => {
    await asOrg(2, () => of(Shelf).save({ id: 2, keeper: { id: 3 } }));
    await blocked(1, () => of(Profile).delete(3), /rows of Shelf/);
    await asOrg(2, () => of(Shelf).save({ id: 2, keeper: null, visitors: [{ id: 3 }] }));
    await blocked(1, () => of(Profile).remove({ id: 3 }), /rows of visitor/);
    await asOrg(2, () => of(Profile).delete(3));
    expect(await rows('visitor', 'profileId')).toEqual([]);
  });

  test('the delete date is not a way round', async () => {
    await blocked(
      1,
      () => of(Person).update(3, { deletedAt: new Date() }),
      /no single tenant may delete/,
    );
    await blocked(1, () => of(Person).save({ id: 3, deletedAt: new Date() }));
    await asOrg(1, () => of(Person).update(3, { value: 4, deletedAt: null }));
    await withoutScopes(['tenant'], () => of(Person).softDelete(3));
    await blocked(1, () => of(Person).update(3, { deletedAt: null }));
    expect(await rows('person', 'value')).toEqual([0, 0, 4]);
  });

  test('only admin code adds a member to a tenant', async () => {
    await blocked(1, () => edit(Membership, 'person', 1).set(2));
    await blocked(1, () => edit(Person, 'memberships', 2).add(1));
    await blocked(BOTH, () => edit(Person, 'memberships', 2).add(1));
    await blocked(BOTH, () =>
      of(Membership).save([8, 9].map((id) => ({ id, orgId: 1, personId: 2 }))),
    );
    const inviting = of(Membership).scopeRelation('person', (r) => r.unscoped('tenant'));
    await asOrg(1, () => inviting.insert({ id: 9, personId: 2 }));
    expect(ids(await asOrg(1, () => of(Person).find()))).toEqual([1, 2, 3]);
  });

  test('by a many-to-many too, and never through a shared row', async () => {
    expect(ids(await at('a', () => of(Reader).find()))).toEqual([1]);
    for (const site of ['a', In(['a', 'A'])]) {
      for (const id of [102, 103]) {
        await blockedAt(site, () => edit(Reader, 'folders', 1).add(id));
        await blockedAt(site, () => edit(Folder, 'readers', id).add(1));
        await blockedAt(site, () => of(Reader).save({ id: 1, folders: [{ id: 101 }, { id }] }));
        await blockedAt(site, () =>
          db.source.manager.insert('access', { readerId: 1, folderId: id }),
        );
      }
    }
    await blockedAt(In(['a', 'A']), () => of(Folder).save({ site: 'A', readers: [{ id: 1 }] }));
    const { id } = await at(In(['a', 'A']), () =>
      of(Folder).save({ site: 'a', readers: [{ id: 1 }] }),
    );
    expect(await rows('access', 'readerId', 'folderId')).toContainEqual([1, id]);
  });

  test('one membership, of the class that is named, must pass all the levels', async () => {
    await insertRows(db.source, 'player', [{ id: 1 }, { id: 2 }, { id: 3, homeId: 1 }]);
    await insertRows(db.source, 'tie', [
      { id: 1, kind: 'Seat', playerId: 1, orgId: 1, teamId: 2 },
      { id: 2, kind: 'Seat', playerId: 1, orgId: 2, teamId: 1 },
      { id: 3, kind: 'Invitation', playerId: 2, orgId: 1, teamId: 1 },
      { id: 4, kind: 'Seat', playerId: 3, orgId: 1, teamId: 1 },
    ]);
    expect(ids(await asOrg(1, () => of(Player).find()))).toEqual([3]);
    expect(ids(await asOrg(1, () => of(Player).unscoped('team').find()))).toEqual([1, 3]);
    expect(ids(await asOrg(1, () => of(Player).unscoped('tenant').find()))).toEqual([1, 3]);
    await blocked(1, () => of(Team).delete(1), /rows of Player/);
  });
});

describe('shared rows', () => {
  test('a save that only holds one passes', async () => {
    await at('a', async () => {
      const folder = await of(Folder).findOne({ where: { id: 103 }, relations: { pages: true } });
      await of(Folder).save(folder);
      folder.pages[0].value = 5;
      await refused(() => of(Folder).save(folder), 'OUT_OF_SCOPE');
    });
    expect(await rows('page', 'value')).toEqual([0, 0]);
  });

  test('the relation builder links to one, and does not change it', async () => {
    await blockedAt('a', () => edit(Folder, 'parent', 103).set(101));
    await blockedAt('a', () => edit(Page, 'author', 103).set(1));
    await blocked(1, () => edit(Task, 'project', 1).set(3), /or to a shared one/);
    await blocked(1, () => edit(Project, 'tasks', 1).add(3));
    await blocked(1, () => edit(Project, 'tasks', 3).add(1));
    await at('a', () => edit(Folder, 'parent', 101).set(103));
    expect(await rows('folder', 'id', 'parentId')).toContainEqual([101, 103]);
  });

  test('their own links stay, and a tenant keeps its links to them', async () => {
    await blocked(1, () => of(Task).save({ id: 3, labels: [] }), /links of a shared row/);
    await blocked(1, () => of(Label).save({ id: 3, tasks: [] }));
    await asOrg(1, () => of(Label).save({ id: 3, tasks: [{ id: 3 }, { id: 1 }] }));
    expect(await rows('task_label', 'taskId')).toEqual([1, 2, 3]);
    await db.source.query('DELETE FROM task_label');
    await blocked(
      1,
      () => of(Task).save({ id: 3, labels: [{ id: 1 }, { id: 3 }] }),
      /links of a shared row/,
    );
  });

  test('the class above the one with the tenant is no way round', async () => {
    await insertRows(
      db.source,
      'paper',
      [1, 3].map((id) => ({ id, kind: 'Memo', projectId: id })),
    );
    await blocked(1, () => of(Paper).save({ id: 3, value: 5 }));
    await blocked(1, () => of(Paper).save({ id: 1, project: { id: 3 } }));
    await asOrg(1, () => of(Paper).save({ id: 1, value: 5 }));
    expect(await rows('paper', 'id', 'value')).toEqual([
      [1, 5],
      [3, 0],
    ]);
  });

  test('ON DELETE does not reach one', async () => {
    await insertRows(db.source, 'folder', [
      { id: 104, site: 'a' },
      { id: 105, parentId: 104 },
    ]);
    await blockedAt('a', () => of(Folder).delete(104), /rows of Folder/);
  });

  test('loadRelations fills one', async () => {
    const project = await asOrg(1, () => of(Project).findOneBy({ id: 3 }));
    await asOrg(1, () => loadRelations(db.source.manager, [project], { tasks: true }));
    expect(ids(project.tasks)).toEqual([3]);
  });
});

describe('levels', () => {
  test('each is missed and lifted by its own name', async () => {
    const missing = /no "teamId".*withoutScopes\(\['team'\]/;
    await refused(
      () => runWithContext({ orgId: 1 }, () => of(Card).find()),
      'MISSING_TENANT',
      missing,
    );
    await refused(
      () => withoutScopes(['tenant'], () => of(Card).find()),
      'MISSING_TENANT',
      missing,
    );
    expect(await withoutScopes(['tenant', 'team'], () => of(Card).count())).toBe(3);
    const again = () => runWithContext({ teamId: 2 }, () => of(Card).find());
    expect(ids(await withoutScopes(['tenant', 'team'], again))).toEqual([3]);
  });

  test("to have no team is not to have them all, also for a parent's ON DELETE", async () => {
    await insertRows(db.source, 'team', [{ id: 3, orgId: 1, labelId: 1 }]);
    const remove = (teamId) => () => runWithContext({ teamId }, () => of(Label).delete(1));
    await blocked(1, remove(null), /no "teamId"/, 'MISSING_TENANT');
    await blocked(1, remove(1), /rows of Team/);
    await asOrg(1, () => withoutScopes(['team'], () => of(Label).delete(1)));
    expect(await rows('team', 'id')).toEqual([1, 2]);
  });

  test('a kept subquery is refused if either of them has changed', async () => {
    const query = asOrg(1, () =>
      of(Label)
        .createQueryBuilder('l')
        .whereExists(of(Card).createQueryBuilder('c').where('c.id = l.id')),
    );
    expect(ids(await asOrg(1, () => query.getMany()))).toEqual([1]);
    await blocked(2, () => query.getMany(), /another "orgId"/, 'UNSUPPORTED_QUERY');
    await blocked(
      1,
      () => runWithContext({ teamId: 2 }, () => query.getMany()),
      /another "teamId"/,
      'UNSUPPORTED_QUERY',
    );
  });

  test('a composite key may leave out both, and keeps both when it is cleared', async () => {
    const stored = () => rows('drawer', 'id', 'orgId', 'teamId', 'aboveId');
    await asOrg(2, async () => {
      await of(Drawer).save({ id: 1 });
      await of(Drawer).save({ id: 2, above: { id: 1 } });
      await of(Drawer).insert({ id: 3, above: { id: 2 } });
    });
    expect(await stored()).toEqual([
      [1, 2, 1, null],
      [2, 2, 1, 1],
      [3, 2, 1, 2],
    ]);
    await blocked(2, () => of(Drawer).update({ id: 3 }, { above: { teamId: 2, id: 1 } }));
    await asOrg(2, () => of(Drawer).update({ id: 3 }, { above: null }));
    expect((await stored())[2]).toEqual([3, 2, 1, null]);
  });

  test('a key of nothing but levels is changed only above the inner one', async () => {
    const move = (shelf) => () => of(Lamp).update(1, { shelf });
    await asOrg(1, () => of(Lamp).save({ id: 1 }));
    for (const shelf of [null, { id: 5 }]) await blocked(1, move(shelf));
    await asOrg(1, () => withoutScopes(['team'], move({ id: 5 })));
    expect(await rows('lamp', 'orgId', 'shelfId')).toEqual([[1, 5]]);
    await asOrg(1, () => withoutScopes(['team'], move(null)));
    expect(await rows('lamp', 'orgId', 'shelfId')).toEqual([[1, null]]);
  });

  test("the stamp cannot name another tenant's team", async () => {
    await blocked(2, () => of(Invitation).insert({ id: 1 }), /no Team/);
    await blocked(2, () => of(Invitation).save({ id: 1 }), /no Team/);
    await asOrg(1, () => of(Invitation).save({ id: 1 }));
    expect(await rows('tie', 'orgId', 'teamId')).toEqual([[1, 1]]);
  });
});

describe('several tenants', () => {
  test.each([
    ['an array', [1, 2], /In\(\[/],
    ['another operator', Not(1), /other than In/],
    ['a blank', In([1, null]), /null/],
    ['a key that does not fit', In([1, '2x']), /"2x"/],
    ['too many', In(Array.from({ length: 1001 }, (_, index) => index)), /more than 1000/],
  ])('%s is refused', (_, orgId, message) =>
    blocked(orgId, () => of(Task).find(), message, 'INVALID_TENANT'),
  );

  test('text is matched exactly, in the longest list too', async () => {
    const many = In(['A', ...Array.from({ length: 999 }, (_, index) => `site ${index}`)]);
    expect(ids(await at(many, () => of(Folder).find()))).toEqual([102, 103]);
    await blockedAt(In(['a', 'A']), () => of(Folder).upsert({ code: 1, site: 'A' }, ['code']));
    await blockedAt(In(['a', 'A']), () => of(Folder).update(101, { parent: { id: 102 } }));
    await at(In(['a', 'A']), () =>
      of(Folder).upsert({ code: 1, site: 'a', parent: { id: 103 } }, ['code']),
    );
    expect(await rows('folder', 'id', 'site', 'parentId')).toContainEqual([101, 'a', 103]);
  });

  test('an update is refused as a whole if one of its rows would cross', async () => {
    await blocked(
      BOTH,
      () => of(Task).update({ value: 0 }, { personId: 1 }),
      /among the tenants of a list/,
    );
    await blocked(BOTH, () => of(Label).update({ value: 0 }, { orgId: 1 }));
    await blocked(BOTH, () => edit(Project, 'tasks', 1).add(2));
    await asOrg(In(['1', 2n]), () => of(Task).update({ value: 0 }, { personId: 3 }));
    expect(await rows('task', 'id', 'personId')).toEqual([
      [1, 3],
      [2, 3],
      [3, null],
    ]);
  });

  test('the rows of one save are judged by their new parents, inside a transaction too', async () => {
    const save = (manager, site) =>
      manager.save(Folder, { site, pages: [{ value: 7, author: { id: 1 } }] });
    await at(In(['a', 'A']), () =>
      db.source.transaction(async (manager) => {
        await refused(() => save(manager, 'A'), 'OUT_OF_SCOPE');
        await save(manager, 'a');
      }),
    );
    expect([await rows('page', 'value'), (await rows('folder', 'id')).length]).toEqual([
      [0, 0, 7],
      4,
    ]);
    await blocked(BOTH, () => of(Task).save({ id: 1, labels: [{ id: 2 }] }));
    await blocked(BOTH, () =>
      of(Task)
        .createQueryBuilder()
        .insert()
        .values({ id: 9, projectId: 1, personId: 2 })
        .orIgnore()
        .execute(),
    );
  });

  test('a composite key is given with its tenant', async () => {
    await asOrg(BOTH, () =>
      of(Book).save([
        { orgId: 1, id: 1, shelfId: 1 },
        { orgId: 2, id: 1, shelf: { orgId: 2, id: 2 } },
      ]),
    );
    await blocked(
      BOTH,
      () => of(Book).save({ id: 1, shelfId: 1 }),
      /must be set to one of its keys/,
    );
    await blocked(BOTH, () => of(Book).remove({ id: 1 }), /must be set to one of its keys/);
    await blocked(BOTH, () => of(Book).insert({ orgId: 1, id: 2, shelfId: 2 }));
    await blocked(BOTH, () => of(Book).update({ orgId: 1, id: 1 }, { shelf: { orgId: 2, id: 2 } }));
    await asOrg(BOTH, () => of(Book).save({ orgId: 1, id: 1, shelfId: 5 }));
    expect(await rows('book', 'orgId', 'id', 'shelfId')).toEqual([
      [1, 1, 5],
      [2, 1, 2],
    ]);
  });

  test('a kept subquery is refused for another list', async () => {
    const query = asOrg(BOTH, () =>
      of(Label)
        .createQueryBuilder('l')
        .whereExists(of(Note).createQueryBuilder('n').where('n.id = l.id')),
    );
    expect(ids(await asOrg(In([1, 2]), () => query.getMany()))).toEqual([1, 2, 3]);
    await blocked(In([1]), () => query.getMany(), /another "orgId"/, 'UNSUPPORTED_QUERY');
  });
});

test.each([
  ['through one parent', Task, 1, { projectId: 1 }, [1]],
  ['through two', Note, 1, { taskId: 1 }, [1]],
  ['shared rows', Project, 1, {}, [1]],
  ['levels', Board, 1, {}, [1]],
  ['memberships', Person, 1, undefined, [1, 3]],
  ['several tenants', Membership, In([1, 3]), { orgId: 1 }, [1, 3]],
])(
  "%s: preload, increment, orIgnore and recover leave another's row alone",
  async (_, entity, orgId, values, own) => {
    const { tableName, deleteDateColumn } = of(entity).metadata;
    await asOrg(orgId, async () => {
      expect(await of(entity).preload({ id: 2 })).toBeUndefined();
      await of(entity).increment({ value: 0 }, 'value', 5);
      if (values)
        await of(entity)
          .createQueryBuilder()
          .insert()
          .values({ id: 2, value: 9, ...values })
          .orIgnore()
          .execute();
    });
    expect((await rows(tableName, 'id', 'value')).filter(([, value]) => value)).toEqual(
      own.map((id) => [id, 5]),
    );
    if (!deleteDateColumn) return;
    await withoutScopes(['tenant'], () => of(entity).softDelete(2));
    await blocked(orgId, () => of(entity).recover({ id: 2 }));
  },
);

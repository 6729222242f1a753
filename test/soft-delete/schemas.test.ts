import {
  ChildEntity,
  Column,
  DataSource,
  DeleteDateColumn,
  Entity,
  JoinColumn,
  ManyToOne,
  OneToMany,
  PrimaryColumn,
  PrimaryGeneratedColumn,
  TableInheritance,
} from 'typeorm';
import {
  CascadeSoftDelete,
  DefaultScopes,
  DeletedByColumn,
  runWithContext,
  scopeRepository,
  TenantScope,
  UniqueAmongLive,
  withoutScopes,
} from 'typeorm-scopekit';
import { describe, expect, test } from 'vitest';
import { database, insertRows, refused, tableRows, useDatabase } from '../support/database.js';
import { deletedIn, family, soon } from '../support/schemas/families.js';
import { asOrg } from '../support/schemas/tenants.js';

describe('a restore is exact for each type of column, in any time zone', () => {
  const types = {
    postgres: [
      [{ type: 'timestamptz' }, { type: 'timestamptz' }],
      [
        { type: 'timestamp', precision: 0 },
        { type: 'timestamp', precision: 0 },
      ],
      [{ type: 'timestamptz', precision: 3 }, { type: 'timestamp' }],
      [{ type: 'timestamp' }, { type: 'timestamptz', precision: 2 }],
    ],
    mysql: [
      [
        { type: 'datetime', precision: 0 },
        { type: 'datetime', precision: 0 },
      ],
      [{ type: 'timestamp', precision: 3 }, { type: 'datetime' }],
      [{ type: 'datetime' }, { type: 'timestamp', precision: null }],
    ],
    sqlite: [[{ type: 'datetime' }, { type: 'datetime' }]],
  }[database];
  const families = types.map((pair, index) => family(`type${index}`, ...pair));
  const db = useDatabase(
    families.flatMap(({ Parent, Child }) => [Parent, Child]),
    { reset: true },
  );
  const zones = database === 'sqlite' ? [''] : ['+05:45', '-11:00'];

  test.each(families.flatMap((one) => zones.map((zone) => ({ ...one, zone }))))(
    '$name in $zone',
    async ({ name, Parent, Child, zone }) => {
      await insertRows(db.source, `${name}_parent`, [{ id: 1 }]);
      await insertRows(
        db.source,
        `${name}_child`,
        [1, 2, 3].map((id) => ({ id, parentId: 1 })),
      );
      await db.source.query(
        `UPDATE ${name}_child SET ${db.source.driver.escape('deletedAt')} = '2037-01-01 00:00:00' WHERE id = 3`,
      );
      const runner = db.source.createQueryRunner();
      if (zone)
        await runner.query(
          database === 'mysql' ? `SET time_zone = '${zone}'` : `SET TIME ZONE '${zone}'`,
        );
      try {
        const parents = scopeRepository(runner.manager, Parent);
        await runner.manager.softDelete(Child, 1);
        await parents.softDelete(1);
        await parents.restore(1);
        expect(await deletedIn(db, `${name}_child`)).toEqual([1, 3]);

        await runner.manager.delete(Child, 3);
        await parents.softDelete(1);
        expect(
          (await parents.purge({ deletedBefore: new Date(Date.now() - 60_000) })).purged,
        ).toEqual({});
        expect(Object.values((await parents.purge(soon())).purged).sort()).toEqual([1, 2]);
      } finally {
        await runner.release();
      }
    },
  );
});

describe('keys', () => {
  @Entity('shop')
  class Shop {
    @PrimaryGeneratedColumn('uuid') id;
    @Column('varchar', { unique: true }) code;
    @DeleteDateColumn() deletedAt;
    @DeletedByColumn({ type: 'varchar' }) closer;
    @CascadeSoftDelete() @OneToMany(() => Sale, (sale) => sale.shop) sales;
  }

  @Entity('sale')
  class Sale {
    @PrimaryColumn('bigint') serial;
    @PrimaryColumn({ type: database === 'postgres' ? 'timestamp' : 'datetime', precision: 6 }) at;
    @DeleteDateColumn() deletedAt;
    @ManyToOne(() => Shop, (shop) => shop.sales)
    @JoinColumn({ name: 'shop_code', referencedColumnName: 'code' })
    shop;
    @CascadeSoftDelete() @OneToMany(() => Line, (line) => line.sale) lines;
  }

  @Entity('sale_line')
  class Line {
    @PrimaryColumn('int') id;
    @DeleteDateColumn() deletedAt;
    @ManyToOne(() => Sale, (sale) => sale.lines)
    @JoinColumn([
      { name: 'serial', referencedColumnName: 'serial' },
      { name: 'at', referencedColumnName: 'at' },
    ])
    sale;
  }
  const db = useDatabase([Shop, Sale, Line]);

  test('may be UUIDs, unique columns, or composites of a bigint and a time in microseconds', async () => {
    const shops = scopeRepository(db.source, Shop);
    const [first] = await shops.save([{ code: 'a' }, { code: 'b' }]);
    const keys = [
      { serial: '9007199254740993', at: '2020-01-01 00:00:00.000001' },
      { serial: '9007199254740992', at: '2020-01-01 00:00:00.000001' },
      { serial: '9007199254740993', at: '2020-01-01 00:00:00.000002' },
    ];
    await insertRows(
      db.source,
      'sale',
      keys.map((key, index) => ({ ...key, shop_code: index ? 'b' : 'a' })),
    );
    await insertRows(
      db.source,
      'sale_line',
      keys.map((key, id) => ({ id, ...key })),
    );

    await runWithContext({ closer: 'ann' }, () => shops.softRemove(first));
    expect([first.closer, await deletedIn(db, 'sale_line')]).toEqual(['ann', [0]]);
    await shops.softDelete({ code: 'b' });
    await shops.recover(first);
    expect(await deletedIn(db, 'sale_line')).toEqual([1, 2]);
    await scopeRepository(db.source, Sale).purge({ ...soon(), batchSize: 1 });
    expect(await tableRows(db.source, 'sale_line', 'id')).toEqual([0]);
  });
});

describe('in a table of several classes', () => {
  @TableInheritance({ column: { type: 'varchar', name: 'kind' } })
  @Entity('person')
  class Person {
    @PrimaryColumn('int') id;
    @DeleteDateColumn() deletedAt;
    @ManyToOne(() => Person) boss;
  }
  @ChildEntity()
  class Intern extends Person {}
  @ChildEntity()
  class Mentor extends Person {
    @CascadeSoftDelete() @OneToMany(() => Intern, (intern) => intern.boss) interns;
  }
  const db = useDatabase([Person, Intern, Mentor]);

  test('a cascade goes from and to the classes of its relation', async () => {
    await insertRows(db.source, 'person', [
      { id: 1, kind: 'Mentor' },
      { id: 2, kind: 'Intern', bossId: 1 },
      { id: 3, kind: 'Person', bossId: 1 },
      { id: 4, kind: 'Intern', bossId: 2 },
    ]);
    await db.source.manager.softDelete(Intern, 1);
    expect(await deletedIn(db, 'person')).toEqual([]);
    await db.source.manager.softDelete(Person, 1);
    expect(await deletedIn(db, 'person')).toEqual([1, 2]);
    await db.source.manager.restore(Mentor, 1);
    expect(await deletedIn(db, 'person')).toEqual([]);
  });
});

describe.runIf(database === 'postgres')('tables in different schemas', () => {
  const { Parent, Child } = family('far', {}, {}, { schema: 'other', tableName: 'twin' });
  Child.options.tableName = 'twin';
  const db = useDatabase([Parent, Child], {
    before: (source) => source.query('CREATE SCHEMA other'),
  });

  test('may even have one name', async () => {
    await insertRows(db.source, 'other.twin', [{ id: 1 }]);
    await insertRows(db.source, 'twin', [{ id: 1 }, { id: 2, parentId: 1 }]);
    const parents = scopeRepository(db.source, Parent);
    await parents.softDelete(1);
    expect(await deletedIn(db, 'twin')).toEqual([2]);
    await parents.purge(soon());
    expect(await tableRows(db.source, 'twin', 'id')).toEqual([1]);
  });
});

describe('in a table that a migration made', () => {
  @UniqueAmongLive(['orgId', 'email'], { name: 'not_its_name' })
  @Entity('login', { synchronize: false })
  class Login {
    @PrimaryColumn('int') id;
    @Column('int', { name: 'org' }) orgId;
    @Column('varchar') email;
    @DeleteDateColumn({ name: 'gone' }) deletedAt;
  }
  @Entity('login_view', { synchronize: false })
  class Viewed extends Login {}

  const columns = 'id int, org int, email varchar(9), gone timestamp(6) NULL';
  const ddl = {
    postgres: [
      `CREATE TABLE login (${columns}) PARTITION BY LIST (org)`,
      'CREATE TABLE login_1 PARTITION OF login (PRIMARY KEY (id)) FOR VALUES IN (1)',
      'CREATE UNIQUE INDEX not_its_name ON login (org, email) WHERE gone IS NULL',
    ],
    mysql: [
      `CREATE TABLE login (${columns}, PRIMARY KEY (id), live int AS (IF(gone IS NULL, 1, NULL)), UNIQUE renamed (org, email, live))`,
    ],
    sqlite: [
      `CREATE TABLE login (${columns}, PRIMARY KEY (id))`,
      'CREATE UNIQUE INDEX renamed ON login (org, lower(email)) WHERE gone IS NULL',
    ],
  }[database];
  const db = useDatabase([Login, Viewed], {
    async seed(source) {
      const table = database === 'postgres' ? 'login_1' : 'login';
      for (const sql of [
        ...ddl,
        `CREATE TABLE visit (id int PRIMARY KEY, FOREIGN KEY (id) REFERENCES ${table} (id) ON DELETE CASCADE)`,
        'CREATE VIEW login_view AS SELECT * FROM login',
        "INSERT INTO login (id, org, email, gone) VALUES (1, 1, 'a', '2020-01-01 00:00:00'), (2, 1, 'a', NULL)",
        'INSERT INTO visit VALUES (1)',
      ])
        await source.query(sql);
    },
  });

  test('a restore that collides is a conflict, whatever the index is called', async () => {
    const { manager } = db.source;
    await refused(() => manager.restore(Login, 1), 'RESTORE_CONFLICT', 'orgId and email');
    await refused(() => manager.recover(Login, { id: 1 }), 'RESTORE_CONFLICT', 'orgId and email');
  });

  test('a purge minds a key to a partition, and refuses to go through a view', async () => {
    const purge = (entity) => scopeRepository(db.source, entity).purge(soon());
    expect((await purge(Login)).referrers).toEqual(['visit.id']);
    await refused(() => purge(Viewed), 'UNSUPPORTED_QUERY', 'view');
    expect(await tableRows(db.source, 'visit', 'id')).toEqual([1]);
  });
});

describe('under tenants', () => {
  @TenantScope('orgId')
  @UniqueAmongLive(['orgId', 'name'])
  @Entity('folder')
  class Folder {
    @PrimaryColumn('int') id;
    @Column('int') orgId;
    @Column('varchar', { nullable: true }) name;
    @DeleteDateColumn() deletedAt;
    @ManyToOne(() => Folder, (folder) => folder.folders) parent;
    @CascadeSoftDelete() @OneToMany(() => Folder, (folder) => folder.parent) folders;
    @CascadeSoftDelete() @OneToMany(() => File, (file) => file.folder) files;
  }
  @DefaultScopes({ ours: (qb, alias) => qb.innerJoin(`${alias}.folder`, 'f') }, { required: true })
  @Entity('file')
  class File {
    @PrimaryColumn('int') id;
    @DeleteDateColumn() deletedAt;
    @ManyToOne(() => Folder, (folder) => folder.files) folder;
  }
  // Folder 3 is another tenant's, although it lies in folder 1.
  const db = useDatabase([Folder, File], {
    reset: true,
    async seed(source) {
      await insertRows(source, 'folder', [
        { id: 1, orgId: 1 },
        { id: 2, orgId: 1, parentId: 1 },
        { id: 3, orgId: 2, parentId: 1 },
      ]);
      await insertRows(
        source,
        'file',
        [2, 3].map((id) => ({ id, folderId: id })),
      );
    },
  });
  const folders = () => scopeRepository(db.source, Folder);
  const deleted = async () => [await deletedIn(db, 'folder'), await deletedIn(db, 'file')];

  test('a cascade, its restore and a purge stay inside the tenant', async () => {
    await asOrg(1, () => folders().softDelete([1, 3]));
    expect(await deleted()).toEqual([[1, 2], [2]]);
    await asOrg(2, () => folders().softRemove({ id: 3 }));
    await asOrg(1, () => folders().restore([1, 3]));
    expect(await deleted()).toEqual([[3], [3]]);

    await asOrg(1, () => folders().softDelete(1));
    expect(await asOrg(1, () => folders().purge(soon()))).toMatchObject({
      purged: { Folder: 1, File: 1 },
      skipped: 1,
    });
    expect(await deleted()).toEqual([[1, 3], [3]]);
    await refused(() => folders().purge(soon()), 'MISSING_TENANT');
  });

  test('unless the caller lifted it', async () => {
    await folders().unscoped('tenant').softDelete(1);
    expect(await deleted()).toEqual([
      [1, 2, 3],
      [2, 3],
    ]);
    await withoutScopes(['tenant'], () => folders().recover({ id: 1 }));
    expect(await deleted()).toEqual([[], []]);
  });
});

test.each([
  [
    'a child without a delete date',
    () => family('a', {}, undefined),
    'a_parent: @CascadeSoftDelete() on "children" needs a @DeleteDateColumn() or a @DeleteMarker on a_child',
  ],
  ['a parent without one', () => family('b', undefined, {}), 'on b_parent'],
  ['a date without a time', () => family('c', {}, { type: 'date' }), 'c_parent.children'],
  [
    'a many-to-one',
    () => family('d', {}, {}),
    'one-to-many or a one-to-one',
    ({ Child }) => CascadeSoftDelete()(Child, 'parent'),
  ],
  [
    'a unique key of no column',
    () => family('e', {}, {}),
    '"name"',
    ({ Child }) => UniqueAmongLive(['name'])(Child),
  ],
])('a declaration with %s fails at start-up', async (_, make, message, declare) => {
  const schemas = make();
  declare?.(schemas);
  const source = new DataSource({ type: 'sqljs', entities: [schemas.Parent, schemas.Child] });
  await refused(() => source.initialize(), 'INVALID_DECLARATION', message);
});

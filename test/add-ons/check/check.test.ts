import {
  AfterLoad,
  ChildEntity,
  Column,
  DataSource,
  DeleteDateColumn,
  Entity,
  Generated,
  Index,
  JoinColumn,
  JoinTable,
  ManyToMany,
  ManyToOne,
  OneToMany,
  OneToOne,
  PrimaryColumn,
  TableInheritance,
  Unique,
  ViewColumn,
  ViewEntity,
} from 'typeorm';
import {
  CascadeSoftDelete,
  DefaultScopes,
  Scopes,
  SharedByTenants,
  TenantScope,
  UniqueAmongLive,
} from 'typeorm-scopekit';
import { checkScopes } from 'typeorm-scopekit/check';
import { describe, expect, test } from 'vitest';
import { diagramOf, textOf } from '../../../src/add-ons/check/internal.js';
import { database, insertRows, refused, useDatabase } from '../../support/database.js';

class Row {
  @PrimaryColumn('int') id;
  @AfterLoad() loaded() {
    throw new Error('The check loads no entity.');
  }
}

const lines = (findings) =>
  findings.map(({ severity, code, entity }) => `${severity} ${code} ${entity}`);
const messageOf = (findings, code, entity) =>
  findings
    .filter((one) => one.code === code && one.entity === entity)
    .map(({ message }) => message)
    .join('\n');

describe('a sound schema', () => {
  @TenantScope('id', { from: 'orgId' })
  @Entity('org')
  class Org extends Row {
    @Column('varchar', { unique: true }) slug;
  }

  @SharedByTenants()
  @Entity('country')
  class Country extends Row {
    @Column('varchar', { unique: true }) code;
  }

  @TenantScope('org', { from: 'orgId' })
  @DefaultScopes({ open: { name: 'open' } })
  @Scopes({ first: { id: 1 } })
  @UniqueAmongLive(['org', 'name'])
  @Entity('project')
  class Project extends Row {
    @ManyToOne(() => Org) org;
    @Column('varchar', { nullable: true }) name;
    @Column('varchar', { unique: true, nullable: true }) @Generated('uuid') publicId;
    @DeleteDateColumn() deletedAt;
    @CascadeSoftDelete() @OneToMany(() => Task, (task) => task.project) tasks;
  }

  @TenantScope({ through: 'project' })
  @TableInheritance({ column: { type: 'varchar', name: 'kind' } })
  @Entity('task')
  class Task extends Row {
    @DeleteDateColumn() deletedAt;
    @Index()
    @ManyToOne(() => Project, (project) => project.tasks, { createForeignKeyConstraints: false })
    project;
    @ManyToOne(() => Label) badge;
    @OneToOne(() => Project) @JoinColumn() leads;
    @ManyToOne(() => Person) person;
    @ManyToMany(() => Label) @JoinTable({ name: 'task_label' }) labels;
  }

  @ChildEntity()
  class Bug extends Task {}

  @TenantScope('orgId', { shared: true, missing: 'report' })
  @Unique(['orgId', 'name'])
  @Entity('label')
  class Label extends Row {
    @Column('int', { nullable: true }) orgId;
    @Column('varchar', { nullable: true }) name;
    @ManyToOne(() => Label) parent;
  }

  @TenantScope({ through: 'memberships' })
  @Entity('person')
  class Person extends Row {
    @Column('varchar', { unique: true, nullable: true }) email;
    @OneToMany(() => Membership, (membership) => membership.person) memberships;
  }

  @TenantScope('orgId')
  @Unique(['orgId', 'person'])
  @Entity('membership')
  class Membership extends Row {
    @Column('int') orgId;
    @ManyToOne(() => Person, (person) => person.memberships) person;
  }

  const db = useDatabase([Org, Country, Project, Task, Bug, Label, Person, Membership], {
    reset: true,
    async seed(source) {
      const rows = {
        org: [
          { id: 1, slug: 'a' },
          { id: 2, slug: 'b' },
        ],
        project: [
          { id: 1, orgId: 1 },
          { id: 2, orgId: 2 },
        ],
        label: [{ id: 3 }, { id: 1, orgId: 1, parentId: 3 }, { id: 2, orgId: 2 }],
        person: [{ id: 1 }, { id: 2 }, { id: 3 }],
        membership: [
          { id: 1, orgId: 1, personId: 1 },
          { id: 2, orgId: 2, personId: 1 },
          { id: 3, orgId: 2, personId: 2 },
        ],
        task: [{ id: 1, kind: 'Bug', projectId: 1, personId: 1, badgeId: 3 }],
        task_label: [
          { taskId: 1, labelId: 1 },
          { taskId: 1, labelId: 3 },
        ],
      };
      for (const [table, list] of Object.entries(rows)) await insertRows(source, table, list);
    },
  });

  test('has no finding, and is described', async () => {
    const report = await checkScopes(db.source, { data: true });
    expect(report.findings).toEqual([]);
    expect(report.entities.find(({ name }) => name === 'Project')).toEqual({
      name: 'Project',
      table: 'project',
      tenants: [
        { name: 'tenant', from: 'orgId', property: 'org', shared: false, missing: 'throw' },
      ],
      sharedByTenants: false,
      scopes: { required: [], default: ['open'], named: ['first'] },
      cascades: [{ relation: 'tasks', entity: 'Task' }],
    });
    expect(
      textOf(report)
        .split('\n')
        .map((line) => line.replace(/ {2,}/g, ' | ')),
    ).toEqual([
      'Entity | Boundary | Scopes | Cascades',
      'Bug | tenant through project',
      'Country | shared by tenants',
      'Label | tenant by orgId (shared rows, reports)',
      'Membership | tenant by orgId',
      'Org | tenant by id',
      'Person | tenant through memberships',
      'Project | tenant by org | open (default), first | tasks',
      'Task | tenant through project',
      '',
      'No findings.',
    ]);
    expect(diagramOf(report).split('\n  ')).toEqual(
      expect.arrayContaining([
        'flowchart LR',
        'e6["Project<br>tenant by org"]',
        'e7 -->|"through project"| e6',
        'e6 -.->|"cascades to tasks"| e7',
      ]),
    );
  });

  test('its broken rows are counted, by one reading statement for each rule and relation', async () => {
    await insertRows(db.source, 'project', [
      { id: 3 },
      { id: 4, orgId: 1, deletedAt: '2020-01-01 00:00:00' },
    ]);
    await insertRows(db.source, 'label', [{ id: 4, parentId: 1 }]);
    await insertRows(db.source, 'task', [
      { id: 2, kind: 'Task', projectId: 1, badgeId: 2, personId: 2 },
      { id: 3, kind: 'Bug', projectId: 4, personId: 3 },
      { id: 4, kind: 'Task', projectId: 4, deletedAt: '2020-01-01 00:00:00' },
      { id: 5, kind: 'Task', projectId: 3, badgeId: 1 },
      ...[10, 11, 12, 13, 14, 15, 16].map((id) => ({
        id,
        kind: 'Bug',
        projectId: id % 2 ? null : 99,
      })),
    ]);
    await insertRows(db.source, 'task_label', [{ taskId: 1, labelId: 2 }]);
    expect((await checkScopes(db.source)).findings).toEqual([]);

    db.statements.length = 0;
    const { findings } = await checkScopes(db.source, { data: true });
    expect(
      findings
        .map(({ severity, code, entity, message }) =>
          [severity, code, entity, /^\d+/.exec(message)[0], /: (.*)\.\n/.exec(message)[1]].join(
            ' ',
          ),
        )
        .sort(),
    ).toEqual([
      'error CROSS_TENANT_LINK Label 1 id 4',
      'error CROSS_TENANT_LINK Task 1 (taskId, labelId) (1, 2)',
      'error CROSS_TENANT_LINK Task 1 id 2',
      'error ROW_WITHOUT_TENANT Project 1 id 3',
      'error ROW_WITHOUT_TENANT Task 7 id 10, 11, 12, 13, 14, …',
      'warning CROSS_TENANT_LINK Task 2 id 2, 3',
      'warning LIVE_UNDER_DELETED Task 1 id 3',
    ]);
    expect(db.statements.filter((sql) => !/^\s*(SELECT|WITH RECURSIVE family)/.test(sql))).toEqual(
      [],
    );
    const counts = db.statements.filter((sql) => sql.includes('COUNT(*)'));
    // Without a tenant: four tables. Crossing: six relations. Under a deleted row: one cascade.
    expect(counts).toHaveLength(11);
  });

  test('bad arguments are refused', async () => {
    await refused(
      () => checkScopes(db.source, { date: true }),
      'INVALID_ARGUMENT',
      /Did you mean "data"/,
    );
    await refused(() => checkScopes(db.source.manager), 'INVALID_ARGUMENT', /a DataSource/);
    await refused(() => checkScopes(new DataSource(db.options)), 'MISSING_SETUP', /initialize/);
  });
});

describe('a schema that forgot things', () => {
  @Entity('org')
  class Org extends Row {}

  @TenantScope('org', { from: 'orgId' })
  @Entity('shop')
  class Shop extends Row {
    @ManyToOne(() => Org, { createForeignKeyConstraints: false })
    @JoinColumn({ name: 'org_id' })
    org;
    @Column('varchar', { unique: true }) name;
    @Column('int') code;
    @DeleteDateColumn() deletedAt;
    @CascadeSoftDelete() @OneToMany(() => Sale, (sale) => sale.shop) sales;
  }

  @TenantScope({ through: 'shop' })
  @Entity('sale')
  class Sale extends Row {
    @DeleteDateColumn() deletedAt;
    @ManyToOne(() => Shop, (shop) => shop.sales, { createForeignKeyConstraints: false }) shop;
  }

  @Entity('invoice')
  class Invoice extends Row {
    @Column('int', { name: 'org_id' }) customer;
    @ManyToOne(() => Clerk, (clerk) => clerk.invoices) clerk;
  }

  @TenantScope('orgId', { shared: true })
  @Entity('mark')
  class Mark extends Row {
    @Index() @Column('int', { nullable: true }) orgId;
  }

  @Entity('line')
  class Line extends Row {
    @ManyToOne(() => Mark, { nullable: false }) mark;
    @ManyToOne(() => Invoice) invoice;
  }

  @Entity('colour')
  class Colour extends Row {}

  @ViewEntity({
    name: 'totals',
    expression: (source) => source.createQueryBuilder().select('s.id', 'id').from(Shop, 's'),
  })
  class Totals {
    @ViewColumn() id;
  }

  @ViewEntity({ name: 'summary', expression: 'SELECT id FROM totals', dependsOn: [Totals] })
  class Summary {
    @ViewColumn() id;
  }

  @ViewEntity({ name: 'constant', expression: 'SELECT 1 AS one, id AS shop FROM colour' })
  class Constant {
    @ViewColumn() shop;
  }

  @Entity('clerk')
  class Clerk extends Row {
    @ManyToOne(() => Org) lastOrg;
    @OneToMany(() => Invoice, (invoice) => invoice.clerk) invoices;
    @OneToMany(() => Job, (job) => job.clerk) jobs;
  }

  @TenantScope('orgId', { missing: 'report' })
  @TableInheritance({ column: { type: 'varchar', name: 'kind' } })
  @Unique(['orgId', 'clerk'])
  @Index('one_lead', ['title'], { unique: true, where: '"grade" = 1' })
  @Entity('job')
  class Job extends Row {
    @Column('int') orgId;
    @Column('int') grade;
    @Column('varchar') title;
    @ManyToOne(() => Clerk, (clerk) => clerk.jobs) clerk;
  }

  @ChildEntity()
  class Shift extends Job {
    @Column('int', { unique: true }) slot;
  }

  const db = useDatabase([
    Org,
    Shop,
    Sale,
    Invoice,
    Line,
    Colour,
    Totals,
    Summary,
    Constant,
    Clerk,
    Job,
    Shift,
    Mark,
  ]);

  test('each finding has the line that mends it', async () => {
    const { findings } = await checkScopes(db.source);
    expect(lines(findings)).toEqual([
      'error UNDECLARED_ENTITY Clerk',
      'error UNDECLARED_ENTITY Invoice',
      'error UNDECLARED_ENTITY Line',
      'error UNDECLARED_ENTITY Summary',
      'error UNDECLARED_ENTITY Totals',
      'warning UNDECLARED_ENTITY Colour',
      'warning UNDECLARED_ENTITY Constant',
      'warning UNIQUE_ACROSS_TENANTS Job',
      'warning UNDECLARED_ENTITY Org',
      'warning MISSING_INDEX Sale',
      'warning UNIQUE_ACROSS_TENANTS Shift',
      'warning UNIQUE_ACROSS_TENANTS Shop',
      'warning UNIQUE_AMONG_DELETED Shop',
      'warning MISSING_INDEX Shop',
    ]);
    for (const [code, entity, line] of [
      [
        'UNDECLARED_ENTITY',
        'Invoice',
        "@TenantScope('customer', { from: 'orgId', missing: 'report' })",
      ],
      ['UNDECLARED_ENTITY', 'Clerk', "@TenantScope({ through: 'jobs' })"],
      ['UNIQUE_ACROSS_TENANTS', 'Shift', "@Unique(['orgId', 'slot']) to Shift"],
      ['UNDECLARED_ENTITY', 'Line', "@TenantScope({ through: 'invoice' })"],
      ['UNDECLARED_ENTITY', 'Org', "@TenantScope('id', { from: 'orgId' })"],
      ['UNDECLARED_ENTITY', 'Colour', '@SharedByTenants()'],
      ['MISSING_INDEX', 'Sale', "@Index(['shop'])"],
      ['MISSING_INDEX', 'Shop', "@Index(['org'])"],
      ['UNIQUE_ACROSS_TENANTS', 'Shop', "@UniqueAmongLive(['org', 'name'])"],
    ])
      expect(messageOf(findings, code, entity)).toContain(line);
  });

  test('a condition of its own is kept, and a missing table is named', async () => {
    const { findings } = await checkScopes(db.source);
    expect(messageOf(findings, 'UNIQUE_ACROSS_TENANTS', 'Job')).toMatch(
      database === 'mysql' ? /'orgId', 'title'/ : /index one_lead[^]*put .orgId. first in it/,
    );
    await db.source.query('DROP TABLE sale');
    await refused(
      () => checkScopes(db.source, { data: true }),
      'MISSING_SETUP',
      /rows of Sale.*run its migrations/,
    );
  });

  test('indexes that only a migration made count too', async () => {
    await db.source.query('CREATE INDEX late ON shop (code, org_id)');
    expect(lines((await checkScopes(db.source)).findings)).toContain('warning MISSING_INDEX Shop');
    await db.source.query('CREATE INDEX early ON shop (org_id, code)');
    await db.source.query('CREATE UNIQUE INDEX one_code ON shop (code)');
    if (database !== 'mysql')
      await db.source.query(
        'CREATE UNIQUE INDEX folded ON shop (lower(name)) WHERE "deletedAt" IS NULL',
      );
    const { findings } = await checkScopes(db.source);
    expect(lines(findings)).not.toContain('warning MISSING_INDEX Shop');
    const named = (code) =>
      messageOf(findings, code, 'Shop')
        .match(/key \(\w+\)|index \w+/g)
        .sort();
    expect(named('UNIQUE_ACROSS_TENANTS')).toEqual([
      ...(database === 'mysql' ? [] : ['index folded']),
      'key (code)',
      'key (name)',
    ]);
    expect(named('UNIQUE_AMONG_DELETED')).toEqual(['key (code)', 'key (name)']);
  });
});

import {
  Column,
  DeleteDateColumn,
  Entity,
  JoinTable,
  ManyToMany,
  ManyToOne,
  OneToMany,
  PrimaryColumn,
} from 'typeorm';
import { CascadeSoftDelete, runWithContext, scopeRepository, TenantScope } from 'typeorm-scopekit';
import { expect } from 'vitest';
import { insertRows, refused, useDatabase } from '../database.js';

// Every form of tenant.

class Row {
  @PrimaryColumn('int') id;
  @Column('int', { default: 0 }) value;
}

/** Those without a tenant are templates for all. */
@TenantScope('orgId', { shared: true })
@Entity('project')
export class Project extends Row {
  @Column('int', { nullable: true }) orgId;
  @DeleteDateColumn() deletedAt;
  @CascadeSoftDelete()
  @OneToMany(() => Task, (task) => task.project, { cascade: ['insert'] })
  tasks;
}

@TenantScope({ through: 'project' })
@Entity('task')
export class Task extends Row {
  @DeleteDateColumn() deletedAt;
  @Column('int', { nullable: true }) projectId;
  @ManyToOne(() => Project, (project) => project.tasks, { onDelete: 'CASCADE' }) project;
  @Column('int', { nullable: true }) personId;
  @ManyToOne(() => Person) person;
  @CascadeSoftDelete() @OneToMany(() => Note, (note) => note.task, { cascade: ['insert'] }) notes;
  @ManyToMany(() => Label, (label) => label.tasks) @JoinTable({ name: 'task_label' }) labels;
}

@TenantScope({ through: 'task' })
@Entity('note')
export class Note extends Row {
  @DeleteDateColumn() deletedAt;
  @Column('int') taskId;
  @ManyToOne(() => Task, (task) => task.notes, { onDelete: 'CASCADE' }) task;
}

@TenantScope('orgId', { shared: true })
@Entity('label')
export class Label extends Row {
  @Column('int', { nullable: true }) orgId;
  @ManyToMany(() => Task, (task) => task.labels, { onDelete: 'CASCADE' }) tasks;
}

@TenantScope({ through: 'memberships' })
@Entity('person')
export class Person extends Row {
  @DeleteDateColumn() deletedAt;
  @OneToMany(() => Membership, (membership) => membership.person) memberships;
}

@TenantScope('orgId')
@Entity('membership')
export class Membership extends Row {
  @Column('int') orgId;
  @DeleteDateColumn() deletedAt;
  @Column('int', { nullable: true }) personId;
  @ManyToOne(() => Person, (person) => person.memberships) person;
}

@TenantScope('orgId')
@TenantScope('teamId', { name: 'team' })
@Entity('board')
export class Board extends Row {
  @Column('int') orgId;
  @Column('int') teamId;
}

@TenantScope({ through: 'board' })
@Entity('card')
export class Card extends Row {
  @Column('int') boardId;
  @ManyToOne(() => Board, { onDelete: 'CASCADE' }) board;
  @Column('int', { nullable: true }) personId;
  @ManyToOne(() => Person) person;
}

@TenantScope('orgId', { missing: 'report' })
@Entity('visit')
export class Visit extends Row {
  @Column('int') orgId;
}

export const WORKSPACE = {
  project: Project,
  label: Label,
  person: Person,
  membership: Membership,
  task: Task,
  note: Note,
  board: Board,
  card: Card,
  visit: Visit,
};

/** Rows 1 and 2 are of those tenants. Row 3 is shared, or of both, or of the first one's other team. */
export const ROWS = {
  project: [
    { id: 1, orgId: 1 },
    { id: 2, orgId: 2 },
    { id: 3, orgId: null },
  ],
  label: [
    { id: 1, orgId: 1 },
    { id: 2, orgId: 2 },
    { id: 3, orgId: null },
  ],
  person: [{ id: 1 }, { id: 2 }, { id: 3 }],
  membership: [
    { id: 1, orgId: 1, personId: 1 },
    { id: 2, orgId: 2, personId: 2 },
    { id: 3, orgId: 1, personId: 3 },
    { id: 4, orgId: 2, personId: 3 },
  ],
  task: [1, 2, 3].map((id) => ({ id, projectId: id, personId: null })),
  note: [1, 2, 3].map((id) => ({ id, taskId: id })),
  board: [
    { id: 1, orgId: 1, teamId: 1 },
    { id: 2, orgId: 2, teamId: 1 },
    { id: 3, orgId: 1, teamId: 2 },
  ],
  card: [1, 2, 3].map((id) => ({ id, boardId: id, personId: null })),
  visit: [
    { id: 1, orgId: 1 },
    { id: 2, orgId: 2 },
  ],
  task_label: [
    { taskId: 2, labelId: 3 },
    { taskId: 3, labelId: 3 },
  ],
};

export async function seedWorkspace(source) {
  for (const [table, rows] of Object.entries(ROWS)) await insertRows(source, table, rows);
}

export const asOrg = (orgId, body) => runWithContext({ orgId, teamId: 1 }, body);

export function useWorkspace(more = [], options = {}) {
  const db = useDatabase([...Object.values(WORKSPACE), ...more], {
    seed: seedWorkspace,
    reset: true,
    ...options,
  });
  const everything = async () => {
    const tables = [];
    for (const { tableName, tableType } of db.source.entityMetadatas)
      if (tableType !== 'view')
        tables.push(await db.source.query(`SELECT * FROM ${tableName} ORDER BY 1, 2`));
    return tables;
  };
  db.of = (entity) => scopeRepository(db.source, entity);
  /** Asserts that a tenant's call is refused, and changes no row. */
  db.blocked = async (orgId, call, message, code = 'OUT_OF_SCOPE') => {
    const before = await everything();
    await refused(() => asOrg(orgId, call), code, message);
    expect(await everything()).toEqual(before);
  };
  return db;
}

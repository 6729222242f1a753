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
  VersionColumn,
} from 'typeorm';
import { runWithContext, ScopeEntity, scopeRepository, TenantScope } from 'typeorm-scopekit';
import { expect } from 'vitest';
import { insertRows, refused, tableRows, useDatabase } from '../database.js';

@TenantScope('id', { from: 'orgId' })
@Entity('org')
export class Org {
  @PrimaryColumn('int') id;
  @OneToMany(() => Task, (task) => task.org) tasks;
}

/** Its tenant is a column. */
@TenantScope('orgId')
@Entity('project')
export class Project extends ScopeEntity {
  @PrimaryColumn('int') id;
  @Column('int', { name: 'org_id' }) orgId;
  @Column('varchar', { default: 'new' }) name;
  @Column('varchar', { unique: true, nullable: true }) code;
  @VersionColumn({ default: 1 }) version;
  @DeleteDateColumn() deletedAt;
  @OneToMany(() => Task, (task) => task.project, { cascade: true }) tasks;
  @OneToOne(() => Task, (task) => task.leads) lead;
}

/** Its tenant is a relation. */
@TenantScope('org', { from: 'orgId' })
@Entity('task')
export class Task {
  @PrimaryColumn('int') id;
  @Column('varchar', { default: 'new' }) name;
  @DeleteDateColumn() deletedAt;
  @ManyToOne(() => Org, (org) => org.tasks) org;
  @Column('int', { nullable: true }) projectId;
  @ManyToOne(() => Project, (project) => project.tasks, { onDelete: 'SET NULL' }) project;
  @OneToOne(() => Project, (project) => project.lead) @JoinColumn() leads;
  @ManyToOne(() => Task, { onDelete: 'SET NULL' }) parent;
  @ManyToMany(() => Label, (label) => label.tasks) @JoinTable({ name: 'task_label' }) labels;
}

/** Shared by all tenants. */
@Entity('label')
export class Label {
  @PrimaryColumn('int') id;
  @ManyToMany(() => Task, (task) => task.labels) tasks;
  @ManyToOne(() => Project) project;
}

/** The first digit of a key is the tenant. */
async function seed(source) {
  await insertRows(source, 'org', [{ id: 0 }, { id: 1 }, { id: 2 }]);
  await insertRows(source, 'project', [
    { id: 11, org_id: 1, name: 'ours', code: 'a' },
    { id: 12, org_id: 1, name: 'ours' },
    { id: 21, org_id: 2, name: 'secret', code: 'b', version: 77 },
    { id: 22, org_id: 2, name: 'secret', deletedAt: '2020-01-01 00:00:00' },
  ]);
  await insertRows(source, 'task', [
    { id: 11, orgId: 1, projectId: 11 },
    { id: 12, orgId: 1 },
    { id: 21, orgId: 2, projectId: 21, name: 'secret' },
  ]);
  await insertRows(source, 'label', [{ id: 1 }, { id: 2 }]);
  await insertRows(source, 'task_label', [
    { taskId: 11, labelId: 1 },
    { taskId: 21, labelId: 1 },
  ]);
}

export const asOrg = (orgId, body) => runWithContext({ orgId }, body);

export function useTenants(options = {}) {
  const db = useDatabase([Org, Project, Task, Label], { seed, reset: true, ...options });
  const repository = (entity) => ({ get: () => scopeRepository(db.source, entity) });
  const everything = async () => {
    const tables = [];
    for (const table of ['org', 'project', 'task', 'label', 'task_label']) {
      tables.push(
        await db.source.query(`SELECT * FROM ${table} ORDER BY 1${table === 'org' ? '' : ', 2'}`),
      );
    }
    return tables;
  };
  /** Runs a call as tenant 1, and asserts that it changed no row. */
  const harmless = async (call) => {
    const before = await everything();
    const result = await asOrg(1, call);
    expect(await everything()).toEqual(before);
    return result;
  };
  /** Asserts that tenant 1's call is refused, writes nothing and tells nothing. */
  const blocked = async (call, code = 'OUT_OF_SCOPE') => {
    const error = await harmless(() => refused(call, code));
    expect(JSON.stringify([error, error.message, error.cause])).not.toMatch(/secret|77|\b2\d?\b/);
    return error;
  };
  return Object.defineProperties(Object.assign(db, { harmless, blocked }), {
    manager: { get: () => db.source.manager },
    rows: { value: (...args) => tableRows(db.source, ...args) },
    projects: repository(Project),
    tasks: repository(Task),
    labels: repository(Label),
  });
}

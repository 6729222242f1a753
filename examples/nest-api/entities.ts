import {
  Column,
  CreateDateColumn,
  DeleteDateColumn,
  Entity,
  Index,
  ManyToOne,
  OneToMany,
  PrimaryGeneratedColumn,
  type Relation,
} from 'typeorm';
import { CascadeSoftDelete, Scopes, TenantScope, UniqueAmongLive } from 'typeorm-scopekit';
import { Audited } from 'typeorm-scopekit/audit';

@Audited()
@TenantScope('orgId')
@Scopes<Project>({ active: { status: 'active' } })
@UniqueAmongLive(['orgId', 'name'])
@Index(['orgId', 'id'])
@Entity()
export class Project {
  @PrimaryGeneratedColumn() id!: number;
  @Column('int') orgId!: number;
  @Column('text') name!: string;
  @Column('enum', { enum: ['active', 'paused'], default: 'active' }) status!: 'active' | 'paused';
  @CreateDateColumn({ type: 'timestamptz' }) createdAt!: Date;
  @DeleteDateColumn({ type: 'timestamptz' }) deletedAt!: Date | null;

  @CascadeSoftDelete()
  @OneToMany(() => Task, (task) => task.project, { cascade: ['insert'] })
  tasks!: Task[];
}

@TenantScope('orgId')
@Entity()
export class Task {
  @PrimaryGeneratedColumn() id!: number;
  @Column('int') orgId!: number;
  @Column('text') title!: string;
  @Column('boolean', { default: false }) done!: boolean;
  @DeleteDateColumn({ type: 'timestamptz' }) deletedAt!: Date | null;

  @Index()
  @ManyToOne(() => Project, (project) => project.tasks, { nullable: false })
  project!: Relation<Project>;
}

import {
  Column,
  DataSource,
  DeleteDateColumn,
  Entity,
  EntitySchema,
  ManyToOne,
  OneToMany,
  PrimaryColumn,
} from 'typeorm';
import { CascadeSoftDelete, DefaultScopes, runWithContext, TenantScope } from 'typeorm-scopekit';
import { Audited, Change, installAudit } from 'typeorm-scopekit/audit';
import { beforeEach, onTestFinished } from 'vitest';
import { useDatabase } from '../database.js';

@Audited({ exclude: ['views'], include: ['memo'] })
@TenantScope('orgId')
@DefaultScopes({ named: (qb, alias) => qb.where(`${alias}.name <> 'hidden'`) })
@Entity('account')
export class Account {
  @PrimaryColumn('int') id;
  @Column('int', { name: 'org_id' }) orgId;
  @Column('text', { default: 'new' }) name;
  @Column('int', { default: 0 }) views;
  @Column('text', { select: false, default: 'secret' }) password;
  @Column('text', { select: false, nullable: true }) memo;
  @DeleteDateColumn({ type: 'timestamptz' }) deletedAt;
  @CascadeSoftDelete() @OneToMany(() => Entry, (entry) => entry.account) entries;
}

/** It belongs to the tenant of its account. */
@Audited()
@DefaultScopes(
  {
    ours: (qb, alias) =>
      qb
        .innerJoin(`${alias}.account`, 'a')
        .scopeRelation('account', (r) => r.unscoped().withDeleted()),
  },
  { required: true },
)
@Entity('entry')
export class Entry {
  @PrimaryColumn('int') id;
  @DeleteDateColumn({ type: 'timestamptz' }) deletedAt;
  @ManyToOne(() => Account, (account) => account.entries, { onDelete: 'CASCADE' }) account;
}

/** Shared by all tenants. */
@Audited()
@Entity('rate')
export class Rate {
  @PrimaryColumn('uuid') source;
  @PrimaryColumn('timestamptz') at;
  @Column('bigint', { nullable: true }) big;
  @Column('numeric', { nullable: true }) exact;
  @Column('bigint', { array: true, nullable: true }) bigs;
  @Column('bytea', { nullable: true }) bytes;
  @Column('date', { nullable: true }) day;
  @Column('timestamp', { nullable: true }) local;
  @Column('jsonb', { nullable: true }) data;
  @Column('enum', { enum: ['up', 'down'], nullable: true }) trend;
  @Column('int', {
    nullable: true,
    transformer: { to: (value) => value && value * 100, from: (cents) => cents && cents / 100 },
  })
  price;
}

export const ledger = [Account, Entry, Rate, Change];

export async function withRunner(source, call) {
  const runner = source.createQueryRunner();
  return call(runner).finally(() => runner.release());
}

/** Each test starts with empty tables and a trail that is installed anew. */
export function useLedger(entities = ledger, options = {}) {
  const seed = async (source) => {
    await source.dropDatabase();
    await source.synchronize();
    await withRunner(source, installAudit);
  };
  const db = useDatabase(entities, options);
  beforeEach(async () => {
    await seed(db.owner);
    await db.afterMigration?.();
  });
  db.recorded = async (columns = `table_name, primary_key -> 'id', operation`) =>
    (
      await db.source.query(
        `SELECT json_build_array(${columns}) AS row FROM scopekit_change ORDER BY id`,
      )
    ).map(({ row }) => row);
  /** Another data source on the same database, as another version of the app would have. */
  db.sourceWith = async (others, more) => {
    const source = await new DataSource({
      ...db.options,
      entities: [...others, Change],
      ...more,
    }).initialize();
    onTestFinished(() => source.destroy());
    return source;
  };
  /** The manager of such a data source, once it has installed the trail. */
  db.installed = async (others, more) => {
    const source = await db.sourceWith(others, more);
    await withRunner(source, installAudit);
    return source.manager;
  };
  return db;
}

export function audited(name, columns, options, more) {
  const schema = new EntitySchema({ name, columns, ...more });
  Audited(options)(schema);
  return schema;
}

export const asTenant = (orgId, body) => runWithContext({ orgId }, body);

/** A moment that lies after all changes so far, and before all that follow. */
export async function momentBetween() {
  await new Promise((resolve) => setTimeout(resolve, 3));
  const moment = new Date();
  await new Promise((resolve) => setTimeout(resolve, 3));
  return moment;
}

import type { DataSource, EntityMetadata, QueryRunner } from 'typeorm';
import { ScopekitError } from '../../errors.js';
import { type Column, dataSourceOf, escapedTable } from '../../typeorm/members.js';
import { cacheTableOf } from '../../typeorm/driver.js';
import { storageOf } from '../audit/internal.js';
import { PREFIX, type Relation, relationsNamed, rows } from './catalog.js';
import { type Coverage, coverageOf, rootsOf } from './coverage.js';
import { policiesOf, type Policy, rulesOfChanges, rulesOfTable } from './policies.js';
import type { Roles } from './roles.js';

/** A table or a partition that is to have policies. */
export interface Target {
  readonly relation: Relation;
  /** Nothing for the audit trail's table, where no entity maps that. */
  readonly entity: EntityMetadata | undefined;
  readonly isTrail: boolean;
  readonly policiesFor: (roles: Roles) => Policy[];
}

/** The database as it is, beside what the entities declare. */
export interface Inspection {
  readonly ownRole: string;
  readonly version: number;
  readonly coverage: Coverage;
  readonly targets: readonly Target[];
  /** The tables and views of all the entities, and the table of TypeORM's cache. */
  readonly mapped: readonly Relation[];
  /** The audit trail's tables. */
  readonly trail: readonly Relation[];
  readonly relationOf: (entity: EntityMetadata) => Relation | undefined;
  /** Whom the policies that are there are for. */
  readonly installed: Roles | undefined;
}

export function requirePostgres({ options: { type } }: DataSource): void {
  if (type === 'postgres') return;
  throw new ScopekitError(
    'UNSUPPORTED_DATABASE',
    `Row-level security works on PostgreSQL 14 and later, and not on ${type}.`,
  );
}

function installedRoles(relations: readonly Relation[], ownRole: string): Roles | undefined {
  const policies = relations.flatMap((relation) => relation.policies);
  const [app, partial, admin] = ['tenant', 'partial', 'admin'].map(
    (kind) => policies.find(({ name }) => name.startsWith(PREFIX + kind))?.roles[0],
  );
  if ((app ?? partial ?? admin) === undefined) return undefined;
  // With some of them gone, any role will do to show the drift.
  const other = partial ?? admin ?? ownRole;
  return { app: app ?? ownRole, partial: partial ?? other, admin: admin ?? other };
}

export async function inspect(runner: QueryRunner): Promise<Inspection> {
  const dataSource = dataSourceOf(runner);
  const host = dataSource.createQueryBuilder();
  const roots = rootsOf(dataSource);
  const { changes, periods } = storageOf(dataSource);
  const tables = [...roots.map((root) => escapedTable(host, root)), ...cacheTableOf(dataSource)];
  const names = new Set([...tables, changes, periods]);
  const relations = await relationsNamed(runner, [...names]);
  const [server] = await rows<{ role: string; version: string }>(
    runner,
    `SELECT current_user AS role, current_setting('server_version_num') AS version`,
  );

  const families = new Map<string, Relation[]>();
  for (const one of relations) families.set(one.asked, [...(families.get(one.asked) ?? []), one]);
  const familyOf = (entity: EntityMetadata): Relation[] =>
    families.get(escapedTable(host, entity)) ?? [];
  const relationOf = (entity: EntityMetadata): Relation | undefined => familyOf(entity)[0];
  const coverage = coverageOf(dataSource, relationOf);
  const typeOf = ({ entityMetadata, databaseName }: Column): string =>
    relationOf(entityMetadata)?.types[databaseName] ?? 'text';

  const targets: Target[] = [];
  for (const entities of coverage.tables.values()) {
    const [entity] = entities;
    for (const relation of entity ? familyOf(entity) : []) {
      const policiesFor = (roles: Roles): Policy[] =>
        policiesOf({ coverage, typeOf }, rulesOfTable(entities), relation, roles);
      targets.push({ relation, entity, isTrail: false, policiesFor });
    }
  }
  for (const relation of families.get(changes) ?? []) {
    const entity = roots.find((root) => escapedTable(host, root) === changes);
    const policiesFor = (roles: Roles): Policy[] =>
      policiesOf({ coverage, typeOf }, rulesOfChanges(dataSource), relation, roles);
    targets.push({ relation, entity, isTrail: true, policiesFor });
  }

  const whole = relations.filter(({ isPart }) => !isPart);
  const trail = whole.filter(({ asked }) => asked === changes || asked === periods);
  return {
    ownRole: server?.role ?? '',
    version: Number(server?.version) / 10_000,
    coverage,
    targets,
    mapped: whole.filter((relation) => !trail.includes(relation)),
    trail,
    relationOf,
    installed: installedRoles(relations, server?.role ?? ''),
  };
}

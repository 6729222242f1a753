import type { DataSource, EntityMetadata } from 'typeorm';
import { hopsOf, type Level, levelsOf, ownColumnsOf } from '../../boundaries/tenant/index.js';
import { type Link, linksOf, scopesOf } from '../../scopes/declare/index.js';
import { type Column, tableRootOf } from '../../typeorm/members.js';
import { isJunction } from '../../typeorm/metadata/relations.js';
import { type Relation, takesPolicies } from './catalog.js';

/** A required scope that no policy enforces. */
export interface Gap {
  readonly entity: EntityMetadata;
  readonly scope: string;
  readonly reason: string;
  /** The database is behind the entities. */
  readonly isBehind: boolean;
}

/** What of the declarations can become policies, in the database as it is. */
export interface Coverage {
  /** By the path of a table: the entities whose levels or ends its policies test. */
  readonly tables: ReadonlyMap<string, readonly EntityMetadata[]>;
  readonly covers: (level: Level) => boolean;
  /** The ends of a junction table that have policies. */
  readonly endsOf: (junction: EntityMetadata) => Link[];
  readonly gaps: readonly Gap[];
  /** Views with a tenant. They get no policy, but can be made to obey those of their tables. */
  readonly views: readonly EntityMetadata[];
}

type Obstacle = Pick<Gap, 'reason' | 'isBehind'>;

export const rootsOf = ({ entityMetadatas }: DataSource): EntityMetadata[] =>
  entityMetadatas.filter((entity) => tableRootOf(entity) === entity);

const behind = (reason: string): Obstacle => ({ reason, isBehind: true });
const beyond = (reason: string): Obstacle => ({ reason, isBehind: false });

const KINDS: Partial<Record<string, string>> = {
  v: 'a view',
  m: 'a materialized view',
  f: 'a foreign table',
};

export function coverageOf(
  dataSource: DataSource,
  relationOf: (entity: EntityMetadata) => Relation | undefined,
): Coverage {
  const lacking = (entity: EntityMetadata, columns: readonly Column[]): Obstacle | undefined => {
    const relation = relationOf(entity);
    if (!relation) return behind(`The table ${entity.tablePath} does not exist.`);
    if (!takesPolicies(relation))
      return beyond(
        `${entity.tablePath} is ${KINDS[relation.kind] ?? 'no table'}, which takes no policy.`,
      );
    const missing = columns.find(({ databaseName }) => !relation.types[databaseName]);
    return (
      missing && behind(`The column ${entity.tablePath}.${missing.databaseName} does not exist.`)
    );
  };

  /** A policy leaves the test of a parent to that one's policy, so it needs all of that. */
  const obstacleOf = (level: Level, passed: readonly string[] = []): Obstacle | undefined => {
    const { entity, through } = level;
    const own = lacking(entity, ownColumnsOf(level));
    if (own || !through) return own;
    const parent = tableRootOf(through.inverseEntityMetadata);
    const way = [...passed, entity.tablePath];
    if (way.includes(parent.tablePath))
      return beyond(
        `The way to its tenant leads back to ${parent.tablePath}, and a policy cannot read its own table.`,
      );
    return [
      ...hopsOf(through).map((hop) => lacking(hop.entity, hop.far)),
      ...levelsOf(parent).map((one) => obstacleOf(one, way)),
    ].find(Boolean);
  };
  const covers = (level: Level): boolean => !obstacleOf(level);
  const endsOf = (junction: EntityMetadata): Link[] =>
    linksOf(junction).filter(({ target }) => levelsOf(tableRootOf(target)).some(covers));

  const roots = rootsOf(dataSource);
  const tables = new Map<string, EntityMetadata[]>();
  const gaps: Gap[] = [];
  const views = roots.filter((one) => relationOf(one)?.kind === 'v' && levelsOf(one).length > 0);
  for (const root of roots.filter((one) => !isJunction(one))) {
    for (const { scope, entity } of scopesOf(root).defaults) {
      if (!scope.required || scope.tenancy || scope.readsKey) continue;
      const reason = 'Only a @TenantScope can become a policy.';
      gaps.push({ entity, scope: scope.name, ...beyond(reason) });
    }
    for (const level of views.includes(root) ? [] : levelsOf(root)) {
      const obstacle = obstacleOf(level);
      if (obstacle) gaps.push({ entity: level.entity, scope: level.name, ...obstacle });
    }
    if (levelsOf(root).some(covers))
      tables.set(root.tablePath, [...(tables.get(root.tablePath) ?? []), root]);
  }
  // An entity of the app's that maps a junction table speaks for it.
  for (const junction of roots.filter(isJunction)) {
    const ends = endsOf(junction);
    if (ends.length === 0 || tables.has(junction.tablePath)) continue;
    const obstacle = lacking(
      junction,
      ends.flatMap(({ columns }) => columns),
    );
    if (obstacle) gaps.push({ entity: junction, scope: 'tenant', ...obstacle });
    else tables.set(junction.tablePath, [junction]);
  }
  return { tables, covers, endsOf, gaps, views };
}

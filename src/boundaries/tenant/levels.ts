import type { EntityMetadata } from 'typeorm';
import { type ScopeDefinition, scopesOf, type Tenancy } from '../../scopes/declare/index.js';
import { type Column, referencedBy, type Relation } from '../../typeorm/members.js';
import { perEntity } from '../../typeorm/metadata/registry.js';
import { junctionOf } from '../../typeorm/metadata/relations.js';
import { tenantColumn } from './tenant-column.js';

/** One step from a row to the rows of another table. */
export interface Hop {
  readonly entity: EntityMetadata;
  readonly near: readonly Column[];
  readonly far: readonly Column[];
  /** A deleted parent keeps its children, where a deleted membership has ended. */
  readonly liveOnly: boolean;
}

/** One tenant scope of an entity, and the way from a row to its tenant. */
export interface Level extends Pick<Tenancy, 'shared' | 'byMembers' | 'reports'> {
  readonly scope: ScopeDefinition;
  readonly name: string;
  readonly contextKey: string;
  /** The class that has the scope. */
  readonly entity: EntityMetadata;
  readonly through: Relation | undefined;
  /** An entity has one `through`, so the hops of its levels differ only in where they end. */
  readonly hops: readonly Hop[];
  /** The column at the end of the hops, and the entity and the property that name it. */
  readonly column: Column;
  readonly holder: EntityMetadata;
  readonly property: string;
}

export function hopsOf(relation: Relation): Hop[] {
  const entity = relation.inverseEntityMetadata;
  if (relation.isWithJoinColumn) {
    const near = relation.joinColumns;
    return [{ entity, near, far: referencedBy(near), liveOnly: false }];
  }
  if (!relation.isManyToMany) {
    const far = relation.inverseRelation?.joinColumns ?? [];
    return [{ entity, near: referencedBy(far), far, liveOnly: true }];
  }
  const { entity: junction, toOwner, toRelated } = junctionOf(relation);
  return [
    { entity: junction, near: referencedBy(toOwner), far: toOwner, liveOnly: false },
    { entity, near: toRelated, far: referencedBy(toRelated), liveOnly: true },
  ];
}

function levelOf(entity: EntityMetadata, scope: ScopeDefinition): Level {
  const { property, parent, shared, byMembers, reports } = scope.tenancy as Tenancy;
  const contextKey = scope.contextKey as string;
  const own = { scope, name: scope.name, contextKey, entity, shared, byMembers, reports };
  const through = parent && entity.findRelationWithPropertyPath(property);
  if (!parent || !through) {
    const column = tenantColumn(entity, property);
    return { ...own, through: undefined, hops: [], column, holder: entity, property };
  }
  const beyond = levelOf(through.inverseEntityMetadata, parent);
  return { ...beyond, ...own, through, hops: [...hopsOf(through), ...beyond.hops] };
}

/** The levels of an entity, and those of the classes below it in its table. */
export const levelsOf = perEntity((entity): readonly Level[] =>
  scopesOf(entity).defaults.flatMap(({ scope, entity: holder }) =>
    scope.tenancy ? levelOf(holder, scope) : [],
  ),
);

/** By scope: the levels that one condition tests together. They come by one `through`, and hold for the same classes. */
export const levelsTestedWith = perEntity((entity): ReadonlyMap<ScopeDefinition, Level[]> => {
  const { defaults } = scopesOf(entity);
  const classes = ({ scope }: Level): string =>
    JSON.stringify(defaults.find((one) => one.scope === scope)?.exempts);
  const own = levelsOf(entity).filter((level) => level.entity === entity);
  const together = (level: Level): Level[] =>
    level.through ? own.filter((one) => one.through && classes(one) === classes(level)) : [level];
  return new Map(own.map((level) => [level.scope, together(level)]));
});

/** The level that holds the others, as far as that is known: `tenant`, or the only one. */
export function outermostLevel(entity: EntityMetadata): Level | undefined {
  const levels = levelsOf(entity);
  return levels.length === 1 ? levels[0] : levels.find(({ name }) => name === 'tenant');
}

/** The columns of the row itself that decide its tenant: the tenant's own, or those where the hops begin. */
export const ownColumnsOf = ({ hops, column }: Level): readonly Column[] =>
  hops[0]?.near ?? [column];

/** Its rows belong to each tenant that has a row in a to-many relation of theirs. */
export const isMember = ({ through }: Level): boolean =>
  through !== undefined && !through.isWithJoinColumn;

/** A tenant may see rows that it cannot update, or that it cannot delete. */
export const seesMoreThanItOwns = (level: Level): boolean => level.shared || isMember(level);

export function sameColumns(some: readonly Column[], others: readonly Column[]): boolean {
  const names = (columns: readonly Column[]): string =>
    columns.map(({ databaseName }) => databaseName).join();
  return names(some) === names(others);
}

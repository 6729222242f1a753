import type { EntityMetadata, ObjectLiteral } from 'typeorm';
import { ScopekitError } from '../../errors.js';
import { hasBoundary } from '../../scopes/declare/index.js';
import { type Column, type Relation, shallowCopy, tableRootOf } from '../../typeorm/members.js';
import { readByOwnProperty } from '../../typeorm/metadata/key-columns.js';
import { perEntity } from '../../typeorm/metadata/registry.js';
import type { Subject } from '../../typeorm/subjects.js';
import { isRecord } from '../../values.js';
import { levelsOf } from './levels.js';

/** A foreign key of several columns, with a boundary at one of its ends. */
export interface CompositeKey {
  readonly relation: Relation;
  /** Those among its columns that hold the row's own tenant, one for each level. */
  readonly tenants: readonly Column[];
  /** The columns that become NULL when the row is unlinked. The others say more than the link. */
  readonly cleared: readonly Column[];
}

const tenantColumnsOf = perEntity((entity): readonly string[] =>
  levelsOf(tableRootOf(entity)).flatMap(({ through, column }) =>
    through ? [] : column.databaseName,
  ),
);

export function holdsTenant(column: Column | undefined): boolean {
  return (
    column !== undefined && tenantColumnsOf(column.entityMetadata).includes(column.databaseName)
  );
}

export const compositeKeysOf = perEntity((entity): readonly CompositeKey[] =>
  entity.relationsWithJoinColumns.flatMap((relation) => {
    const { joinColumns, inverseEntityMetadata: target } = relation;
    if (joinColumns.length < 2 || !(hasBoundary(entity) || hasBoundary(target))) return [];
    const held = joinColumns.filter(holdsTenant);
    // A key such as (orgId, teamId) names the inner level's own row, so that column is the link.
    const outer = held.filter(({ isNullable }, index) =>
      held.some((one) => one.isNullable) ? !isNullable : index < held.length - 1,
    );
    const tenants = held.length < joinColumns.length ? held : outer;
    const others = joinColumns.filter((column) => !tenants.includes(column));
    const nullable = others.filter(({ isNullable }) => isNullable);
    return { relation, tenants, cleared: nullable.length > 0 ? nullable : others };
  }),
);

export function compositeKeyOf(relation: Relation | undefined): CompositeKey | undefined {
  return (
    relation && compositeKeysOf(relation.entityMetadata).find((key) => key.relation === relation)
  );
}

/** Once an entity's metadata is built. */
export function prepareCompositeKeys(entity: EntityMetadata): void {
  const relations = compositeKeysOf(entity).flatMap(({ relation, tenants }) =>
    tenants.length > 0 ? relation : [],
  );
  for (const column of new Set(relations.flatMap(({ joinColumns }) => joinColumns))) {
    const sharers = relations.filter(({ joinColumns }) => joinColumns.includes(column));
    if (!column.isVirtual) readByOwnProperty(column, sharers);
  }
}

/** After a save, TypeORM sets each column of a cleared relation to null in the entity, also those that stay. */
export function keepSharedColumns(entity: EntityMetadata, subjects: readonly Subject[]): void {
  for (const { relation, cleared } of compositeKeysOf(entity)) {
    const clearedOnly = Object.assign(shallowCopy(relation), { joinColumns: cleared });
    for (const update of subjects.flatMap(({ updatedRelationMaps }) => updatedRelationMaps)) {
      if (update.relation === relation && (update.value as unknown) === null)
        update.relation = clearedOnly;
    }
  }
}

/** The related objects of a row that give a value to a tenant's column, and the property that does. */
export function sharersOfTenant(
  entity: EntityMetadata,
  { databaseName }: Column,
  row: ObjectLiteral,
): { relation: Relation; related: ObjectLiteral; referenced: Column }[] {
  return compositeKeysOf(entity).flatMap(({ relation, tenants }) => {
    const tenant = tenants.find((column) => column.databaseName === databaseName);
    const related: unknown = tenant && relation.getEntityValue(row);
    const referenced = tenant?.referencedColumn;
    return referenced && isRecord(related) ? { relation, related, referenced } : [];
  });
}

/**
 * For the rows that a saved list has lost. TypeORM 1.x deletes them if any column of their foreign key
 * cannot be null, as the tenant's never can.
 */
export function unlinkOrphans(list: Relation, orphans: readonly Subject[]): void {
  const key = compositeKeyOf(list.inverseRelation);
  if (!key || orphans.length === 0) return;
  const { relation, cleared } = key;
  if ((relation.orphanedRowAction ?? 'nullify') !== 'nullify') return;

  if (cleared.every(({ isNullable }) => isNullable)) {
    const changeMaps = (): Subject['changeMaps'] => [{ relation, value: null }];
    for (const orphan of orphans)
      Object.assign(orphan, { mustBeRemoved: false, canBeUpdated: true, changeMaps: changeMaps() });
  } else if (
    key.tenants.length > 0 ||
    relation.joinColumns.some((own) => holdsTenant(own.referencedColumn))
  ) {
    const name = `${relation.entityMetadata.name}.${relation.propertyPath}`;
    throw new ScopekitError(
      'UNSUPPORTED_QUERY',
      `A row was taken out of ${list.entityMetadata.name}.${list.propertyPath}, and cannot be unlinked, as the key of ${name} cannot be null. To delete such rows, give ${name} orphanedRowAction: 'delete' or 'soft-delete'. To keep them, give them another parent first.`,
    );
  }
}

import type { EntityMetadata, ObjectLiteral } from 'typeorm';
import { ScopekitError } from '../../errors.js';
import { hasBoundary, scopesOf } from '../../scopes/declare/index.js';
import { type Column, type Relation, shallowCopy, tableRootOf } from '../../typeorm/members.js';
import { readByOwnProperty } from '../../typeorm/metadata/key-columns.js';
import { perEntity } from '../../typeorm/metadata/registry.js';
import type { Subject } from '../../typeorm/subjects.js';
import { isRecord } from '../../values.js';
import { tenantColumn } from './tenant-column.js';

/** A foreign key of several columns, with a boundary at one of its ends. */
export interface CompositeKey {
  readonly relation: Relation;
  /** The one among its columns that holds the row's own tenant. */
  readonly tenant: Column | undefined;
  /** The columns that become NULL when the row is unlinked. The others say more than the link. */
  readonly cleared: readonly Column[];
}

const tenantColumnsOf = perEntity((entity): readonly string[] =>
  scopesOf(tableRootOf(entity)).defaults.flatMap(({ scope, entity: holder }) =>
    scope.tenantProperty ? [tenantColumn(holder, scope.tenantProperty).databaseName] : [],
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
    const tenant = joinColumns.find(holdsTenant);
    const others = joinColumns.filter((column) => column !== tenant);
    const nullable = others.filter(({ isNullable }) => isNullable);
    return { relation, tenant, cleared: nullable.length > 0 ? nullable : others };
  }),
);

export function compositeKeyOf(relation: Relation | undefined): CompositeKey | undefined {
  return (
    relation && compositeKeysOf(relation.entityMetadata).find((key) => key.relation === relation)
  );
}

/** Once an entity's metadata is built. */
export function prepareCompositeKeys(entity: EntityMetadata): void {
  const relations = compositeKeysOf(entity).flatMap(({ relation, tenant }) =>
    tenant ? relation : [],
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

/** The related objects of a row that give a value to its tenant's column, and the property that does. */
export function sharersOfTenant(
  entity: EntityMetadata,
  row: ObjectLiteral,
): { relation: Relation; related: ObjectLiteral; referenced: Column }[] {
  return compositeKeysOf(entity).flatMap(({ relation, tenant }) => {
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
  } else if (key.tenant || relation.joinColumns.some((own) => holdsTenant(own.referencedColumn))) {
    const name = `${relation.entityMetadata.name}.${relation.propertyPath}`;
    throw new ScopekitError(
      'UNSUPPORTED_QUERY',
      `A row was taken out of ${list.entityMetadata.name}.${list.propertyPath}, and cannot be unlinked, as the key of ${name} cannot be null. To delete such rows, give ${name} orphanedRowAction: 'delete' or 'soft-delete'. To keep them, give them another parent first.`,
    );
  }
}

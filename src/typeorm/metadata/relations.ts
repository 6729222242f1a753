import type { EntityMetadata } from 'typeorm';
import type { Column, Relation } from '../members.js';

/** The columns of a many-to-many's junction table that point to each side of `relation`. */
export function junctionOf(relation: Relation): {
  entity: NonNullable<Relation['junctionEntityMetadata']>;
  toOwner: Relation['joinColumns'];
  toRelated: Relation['joinColumns'];
} {
  const entity = relation.junctionEntityMetadata as NonNullable<Relation['junctionEntityMetadata']>;
  return relation.isOwning
    ? { entity, toOwner: entity.ownerColumns, toRelated: entity.inverseColumns }
    : { entity, toOwner: entity.inverseColumns, toRelated: entity.ownerColumns };
}

/** Whether the database may put off its own test of the foreign key on these columns. */
export function isDeferrable(entity: EntityMetadata, columns: readonly Column[]): boolean {
  return entity.foreignKeys.some(
    (key) =>
      key.deferrable && columns.every(({ databaseName }) => key.columnNames.includes(databaseName)),
  );
}

export function isJunction({ tableType }: EntityMetadata): boolean {
  return tableType === 'junction' || tableType === 'closure-junction';
}

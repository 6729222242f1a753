import type { EntityMetadata } from 'typeorm';
import { tableRootOf } from '../members.js';

export function subclassesInTable(entity: EntityMetadata): EntityMetadata[] {
  if (!entity.discriminatorColumn) return [];
  return entity.childEntityMetadatas.filter((child) => child.tablePath === entity.tablePath);
}

/** The discriminators of an entity's rows, if it is a subclass in a table that it shares. */
export function classesOf(entity: EntityMetadata): unknown[] | undefined {
  if (tableRootOf(entity) === entity) return undefined;
  return [entity, ...subclassesInTable(entity)].map(({ discriminatorValue }) => discriminatorValue);
}

/** An entity and the classes below it in its table. */
export function familyOf(entity: EntityMetadata): EntityMetadata[] {
  return [entity, ...subclassesInTable(entity)];
}

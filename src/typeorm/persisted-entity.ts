import type { EntityMetadata, EntityTarget, ObjectLiteral } from 'typeorm';
import { dataSourceOf } from './members.js';
import type { PersistExecutor } from './subjects.js';

/** The entity of the first row that `save` or its kin was given, if TypeORM knows it. */
export function persistedEntityOf(executor: PersistExecutor): EntityMetadata | undefined {
  const { target, entity } = executor as {
    target?: EntityTarget<ObjectLiteral>;
    entity?: object | (object | undefined)[];
  };
  const first = Array.isArray(entity) ? (entity[0] as object | undefined) : entity;
  const named = target ?? first?.constructor;
  const dataSource = dataSourceOf(executor);
  return first && named && dataSource.hasMetadata(named)
    ? dataSource.getMetadata(named)
    : undefined;
}

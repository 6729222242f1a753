import type { EntityManager, EntityMetadata, ObjectLiteral } from 'typeorm';
import { keyTextOf } from '../../sql/keys.js';
import type { Column, Relation } from '../../typeorm/members.js';
import { junctionOf } from '../../typeorm/metadata/relations.js';
import { batchesOf } from './batches.js';

/** Two rows that a many-to-many is to link. */
export interface Pair {
  readonly relation: Relation;
  readonly owner: ObjectLiteral;
  readonly related: ObjectLiteral;
}

/** Inserts each link once, also if both its ends list it. */
export async function insertLinks(manager: EntityManager, pairs: readonly Pair[]): Promise<void> {
  const byJunction = new Map<EntityMetadata, Map<string, ObjectLiteral>>();
  for (const { relation, owner, related } of pairs) {
    const { entity, toOwner, toRelated } = junctionOf(relation);
    const valuesOf = (columns: readonly Column[], end: ObjectLiteral): [string, unknown][] =>
      columns.map((column) => [column.propertyName, column.referencedColumn?.getEntityValue(end)]);
    const link = Object.fromEntries([...valuesOf(toOwner, owner), ...valuesOf(toRelated, related)]);
    const links = byJunction.get(entity) ?? new Map<string, ObjectLiteral>();
    byJunction.set(entity, links.set(keyTextOf(entity.columns, link), link));
  }
  for (const [entity, links] of byJunction) {
    for (const batch of batchesOf(entity, [...links.values()])) {
      await manager
        .createQueryBuilder()
        .insert()
        .into(entity.target)
        .values(batch)
        .updateEntity(false)
        .execute();
    }
  }
}

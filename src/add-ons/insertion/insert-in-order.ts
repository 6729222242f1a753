import type { EntityManager, EntityMetadata, ObjectLiteral } from 'typeorm';
import type { Relation } from '../../typeorm/members.js';
import { loadedEntities, replaceValue } from '../../typeorm/relation-values.js';
import { batchesOf } from './batches.js';
import { insertLinks, type Pair } from './junctions.js';
import { orderOf } from './order.js';
import { type NewRows, type Reference, referencesAmong } from './references.js';

export interface Insertion {
  readonly rows: NewRows;
  /** References that the rows' own properties do not show. */
  readonly references?: readonly Reference[];
  /** Runs for each row once those that it refers to are stored. */
  readonly prepare?: (row: ObjectLiteral) => Promise<void> | undefined;
  /** Stores some rows of one entity, and puts what the database generated into them. */
  readonly write: (entity: EntityMetadata, rows: ObjectLiteral[]) => Promise<unknown>;
  /** Whether `write` makes the links of a many-to-many to rows that are stored already. */
  readonly writesLinks: boolean;
}

function copyKey({ row, relation, target }: Reference): void {
  for (const column of relation.joinColumns) {
    if (!column.isVirtual)
      column.setEntityValue(row, column.referencedColumn?.getEntityValue(target));
  }
}

/** Inserts related rows of any entities, each after those that it refers to. The caller makes that atomic. */
export async function insertInOrder(manager: EntityManager, insertion: Insertion): Promise<void> {
  const { rows, prepare, write, writesLinks } = insertion;
  const references = referencesAmong(rows, insertion.references ?? []);
  const { levels, late } = orderOf(references);
  const pairs: Pair[] = [];
  const postponed: Reference[] = [];
  // Until the end each row shows only stored rows, or TypeORM's cascades would insert the others too early.
  const undo: (() => void)[] = [];

  const setKey = (reference: Reference): void => {
    const { row, relation, target, isHeld } = reference;
    // `prepare` may have chosen another.
    if (isHeld && loadedEntities(relation, row)[0] !== target) return;
    undo.push(replaceValue(relation, row, late.has(reference) ? null : target));
    if (!late.has(reference)) copyKey(reference);
    else postponed.push(reference);
    for (const column of late.has(reference) ? relation.joinColumns : []) {
      if (column.isNullable && !column.isVirtual) column.setEntityValue(row, null);
    }
  };
  const hideOthers = (owner: ObjectLiteral, relation: Relation): void => {
    const held = loadedEntities(relation, owner);
    const isOurs = (related: ObjectLiteral): boolean => !writesLinks || rows.has(related);
    if (!held.some(isOurs)) return;
    if (relation.isManyToMany)
      for (const related of held.filter(isOurs)) pairs.push({ relation, owner, related });
    const rest = held.filter((related) => !isOurs(related));
    undo.push(replaceValue(relation, owner, rest.length > 0 ? rest : undefined));
  };

  try {
    for (const level of levels) {
      for (const entity of new Set(level.map((row) => rows.get(row) as EntityMetadata))) {
        const others = entity.relations.filter(({ isWithJoinColumn }) => !isWithJoinColumn);
        for (const batch of batchesOf(
          entity,
          level.filter((row) => rows.get(row) === entity),
        )) {
          for (const row of batch) {
            const preparing = prepare?.(row);
            if (preparing) await preparing;
            references.get(row)?.forEach(setKey);
            for (const relation of others) hideOthers(row, relation);
          }
          await write(entity, batch);
        }
      }
    }
    for (const reference of postponed) {
      const { row, relation, target } = reference;
      const builder = manager
        .createQueryBuilder()
        .relation(relation.entityMetadata.target, relation.propertyPath);
      await builder
        .of(relation.entityMetadata.getEntityIdMap(row))
        .set(relation.getRelationIdMap(target));
    }
    await insertLinks(manager, pairs);
  } finally {
    for (const step of undo.reverse()) step();
  }
  for (const reference of postponed) {
    copyKey(reference);
    // The UPDATE has moved it on.
    const version = rows.get(reference.row)?.versionColumn;
    version?.setEntityValue(reference.row, Number(version.getEntityValue(reference.row)) + 1);
  }
}

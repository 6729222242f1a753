import type { EntityMetadata, ObjectLiteral, QueryRunner } from 'typeorm';
import { type Key, keyOf } from '../../sql/keys.js';
import type { Column, Relation } from '../../typeorm/members.js';
import { loadedEntities, ownValue } from '../../typeorm/relation-values.js';
import { isScalar } from '../../values.js';
import { byKey, type Choices } from '../choose/choices.js';
import { hasBoundary } from '../declare/boundary-keys.js';
import { visibleKeys } from '../select/keyed-rows.js';
import { addSeen, mayHideRows, seenOf } from '../select/seen-relations.js';
import { ambiguousNull } from './errors.js';
import { isWholeRow, type Lacking, shownRelatives } from './visible-relatives.js';

/**
 * The to-one relations that are null in a row because they were loaded so, perhaps in place of a hidden
 * row. `update` and `upsert` look at no stored row, and would clear their keys.
 */
export function nullsOfLoad(entity: EntityMetadata, row: ObjectLiteral): Relation[] {
  return entity.relationsWithJoinColumns.filter((relation) => {
    const seen = relation.getEntityValue(row) === null ? seenOf(row, relation) : undefined;
    return seen?.rows.length === 0 && (!seen.frame || hasBoundary(relation.inverseEntityMetadata));
  });
}

/** The columns of a relation's key that get their values from nothing but the related object. */
export function columnsOnlyOf(relation: Relation, row: ObjectLiteral): Column[] {
  return relation.joinColumns.filter(
    (column) => column.isVirtual || ownValue(column, row) === undefined,
  );
}

/** The rows that look like copies of loaded entities, by each relation that may be null for a hidden row. */
export type Doubts = ReadonlyMap<Relation, readonly ObjectLiteral[]>;

/** Before an `update` or an `upsert` with these rows. It also notes the related rows that they are written with. */
export function doubtfulNulls(
  entity: EntityMetadata,
  rows: readonly ObjectLiteral[],
  choices: Choices | undefined,
  write: 'update' | 'upsert',
): Doubts {
  // An update has no reason to name the key among its values, where an upsert has.
  const isCopy = (row: ObjectLiteral): boolean => {
    const hasKey = keyOf(entity.primaryColumns, row).every(isScalar);
    return write === 'update'
      ? hasKey || isWholeRow(entity, row)
      : hasKey && isWholeRow(entity, row);
  };

  const doubts = new Map<Relation, ObjectLiteral[]>();
  for (const relation of entity.relationsWithJoinColumns) {
    const copies = rows.filter((row) => {
      const value: unknown = relation.getEntityValue(row);
      const seen = value === undefined ? undefined : seenOf(row, relation);
      if (seen) addSeen(seen, loadedEntities(relation, row));
      if (seen || value !== null || !mayHideRows(relation, choices)) return false;
      return columnsOnlyOf(relation, row).length > 0 && isCopy(row);
    });
    if (copies.length > 0) doubts.set(relation, copies);
  }
  return doubts;
}

/**
 * Refuses a copy whose null would clear the key of a row that its holder cannot see, as `save` does.
 * `reached` lists some columns of the rows that an update reaches, where an upsert's go by their keys.
 */
export async function refuseAmbiguousNulls(
  runner: QueryRunner,
  entity: EntityMetadata,
  doubts: Doubts,
  choices: Choices | undefined,
  reached?: (columns: readonly Column[]) => Promise<Key[]>,
): Promise<void> {
  const columns = entity.primaryColumns;
  for (const [relation, copies] of doubts) {
    const selected = [...columns, ...relation.joinColumns];
    const keys = copies.map((row) => keyOf(columns, row));
    const owners = { entity, columns, keys, choices: byKey(entity, choices) };
    const stored = await (reached ? reached(selected) : visibleKeys(runner, owners, selected));
    const isWhole = copies.some((row) => isWholeRow(entity, row));
    const all = stored.flatMap((row): Lacking[] => {
      const [ownerKey, key] = [row.slice(0, columns.length), row.slice(columns.length)];
      return key.every(isScalar) ? [{ ownerKey, isWhole, keys: [key], seen: undefined }] : [];
    });
    const isShown = await shownRelatives(runner, relation, all, choices);
    if (all.some((one) => one.keys.some((key) => !isShown(one, key))))
      throw ambiguousNull(relation);
  }
}

import type { ObjectLiteral } from 'typeorm';
import { keyOf, keyText, keyTextOf } from '../../sql/keys.js';
import type { Relation } from '../../typeorm/members.js';
import { loadedEntities, replaceValue } from '../../typeorm/relation-values.js';
import { groupByEntity, type Subject } from '../../typeorm/subjects.js';
import { type Choices, choicesAbout } from '../choose/choices.js';
import { addSeen, mayHideRows, seenOf } from '../select/seen-relations.js';
import { ambiguousNull } from './errors.js';
import type { Persist } from './save-call.js';
import {
  isWholeRow,
  type Lacking,
  relatedKeyColumns,
  shownRelatives,
} from './visible-relatives.js';

interface Dropped extends Lacking {
  readonly owner: ObjectLiteral;
  /** The owner as TypeORM has looked it up, and those of its related rows that have the keys. */
  readonly stored: ObjectLiteral;
  readonly rows: readonly ObjectLiteral[];
}

/**
 * TypeORM unlinks each stored row that a saved relation lacks. That is right only for rows that the
 * caller could see: those it was loaded with or, if it was not loaded, those that are visible now.
 */
export async function keepHiddenRelatives(
  persist: Persist,
  subjects: readonly Subject[],
): Promise<void> {
  for (const [entity, group] of groupByEntity(subjects)) {
    const choices = choicesAbout(persist.choices, entity);
    for (const relation of entity.relations) {
      if (!relation.persistenceEnabled) continue;
      const all = group.flatMap((subject) => droppedBy(subject, relation, choices) ?? []);
      if (all.length === 0) continue;
      const isShown = await shownRelatives(persist.runner, relation, all, choices);

      for (const dropped of all) {
        const { rows, keys } = dropped;
        const hidden = rows.filter((_, index) => !isShown(dropped, keys[index] ?? []));
        if (hidden.length > 0) keep(persist, relation, dropped, hidden);
      }
    }
  }
}

function textBy(relation: Relation): (row: ObjectLiteral) => string {
  const columns = relatedKeyColumns(relation);
  return (row) => keyTextOf(columns, row);
}

function droppedBy(
  { metadata, entity: owner, databaseEntity: stored }: Subject,
  relation: Relation,
  choices: Choices | undefined,
): Dropped | undefined {
  const value: unknown = owner && relation.getEntityValue(owner);
  if (!owner || !stored || value === undefined) return undefined;
  const seen = seenOf(owner, relation);
  if (!seen && !mayHideRows(relation, choices)) return undefined;

  const held = loadedEntities(relation, owner);
  if (seen) addSeen(seen, held);
  // A to-one relation that holds another row is a choice, whatever it held before.
  if (value !== null && !Array.isArray(value)) return undefined;

  const columns = relatedKeyColumns(relation);
  const text = textBy(relation);
  const known = new Set((seen?.rows ?? held).map(text));
  const rows = loadedEntities(relation, stored).filter(
    // TypeORM reads a foreign key that is NULL as an object with a null key.
    (row) => !known.has(text(row)) && !keyOf(columns, row).includes(null),
  );
  if (rows.length === 0) return undefined;
  const keys = rows.map((row) => keyOf(columns, row));
  const ownerKey = keyOf(metadata.primaryColumns, owner);
  return { owner, ownerKey, isWhole: isWholeRow(metadata, owner), stored, rows, keys, seen };
}

function keep(
  persist: Persist,
  relation: Relation,
  { owner: entity, stored, seen }: Dropped,
  hidden: readonly ObjectLiteral[],
): void {
  if (!relation.isWithJoinColumn) {
    const value: unknown = relation.getEntityValue(stored);
    const forgotten = new Set<unknown>(hidden);
    const rest = Array.isArray(value) ? value.filter((row) => !forgotten.has(row)) : undefined;
    replaceValue(relation, stored, rest);
    return;
  }

  // Where the entity has a property for the key, that tells whether the null is meant.
  const ownKey = keyOf(relation.joinColumns, entity);
  if (
    relation.joinColumns.every((column, index) => !column.isVirtual && ownKey[index] !== undefined)
  ) {
    const [storedText] = hidden.map(textBy(relation));
    if (keyText(relatedKeyColumns(relation), ownKey) !== storedText) return;
  } else if (!seen) {
    throw ambiguousNull(relation);
  }
  // For as long as the save takes, so that TypeORM's tree code too sees no change.
  replaceValue(relation, entity, hidden[0]);
  persist.undo.push(() => {
    if (relation.getEntityValue(entity) === hidden[0]) replaceValue(relation, entity, null);
  });
}

import type { ObjectLiteral, QueryRunner } from 'typeorm';
import { type Frame, runInFrame } from '../context.js';
import { type Column, type Relation, referencedBy } from '../typeorm/members.js';
import { loadedEntities, replaceValue } from '../typeorm/relation-values.js';
import { groupByEntity, type Subject } from '../typeorm/subjects.js';
import { type Choices, choicesAbout, noChoices, relationChoices } from './choices.js';
import { ambiguousNull } from './errors.js';
import { keyOf, keyText, keyTextOf, visibleKeys } from './keys.js';
import type { Persist } from './persist.js';
import { mayHideRows, rememberSeen, type Seen, seenOf } from './seen-relations.js';

/** One relation of one saved entity, and the stored rows that it lacks and was not loaded with. */
interface Dropped {
  readonly entity: ObjectLiteral;
  readonly stored: ObjectLiteral;
  readonly rows: readonly ObjectLiteral[];
  readonly seen: Seen | undefined;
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
      const text = textBy(relation);
      const visible = await visibleByFrame(persist.runner, relation, all, choices);

      for (const dropped of all) {
        const { seen, rows } = dropped;
        const shown = visible.get(seen ? seen.frame : 'saving');
        const hidden = rows.filter((row) => !shown?.has(text(row)));
        if (hidden.length > 0) keep(persist, relation, dropped, hidden);
      }
    }
  }
}

/** Which of the dropped rows are visible to the saving handle, and in each frame of a load. */
async function visibleByFrame(
  runner: QueryRunner,
  relation: Relation,
  all: readonly Dropped[],
  ownerChoices: Choices | undefined,
): Promise<Map<Frame | 'saving' | undefined, Set<string>>> {
  const entity = relation.inverseEntityMetadata;
  const columns = keyColumns(relation);
  let saving = relationChoices(ownerChoices, relation);
  // Setting a key to null is as in TypeORM when it points to a deleted row.
  if (relation.isWithJoinColumn) saving = { ...(saving ?? noChoices(entity)), deleted: 'with' };

  const frameOf = ({ seen }: Dropped): Frame | 'saving' | undefined =>
    seen ? seen.frame : 'saving';
  const result = new Map<ReturnType<typeof frameOf>, Set<string>>();
  for (const frame of new Set(all.map(frameOf))) {
    if (!frame) continue;
    const keys = all.flatMap((one) =>
      frameOf(one) === frame ? one.rows.map((row) => keyOf(columns, row)) : [],
    );
    const visible = await (frame === 'saving'
      ? visibleKeys(runner, { entity, columns, keys, choices: saving })
      : runInFrame(frame, () =>
          visibleKeys(runner, { entity, columns, keys, choices: undefined }),
        ));
    result.set(frame, new Set(visible.map((key) => keyText(columns, key))));
  }
  return result;
}

function keyColumns(relation: Relation): Column[] {
  return relation.isWithJoinColumn
    ? referencedBy(relation.joinColumns)
    : relation.inverseEntityMetadata.primaryColumns;
}

function textBy(relation: Relation): (row: ObjectLiteral) => string {
  const columns = keyColumns(relation);
  return (row) => keyTextOf(columns, row);
}

function droppedBy(
  { entity, databaseEntity: stored }: Subject,
  relation: Relation,
  choices: Choices | undefined,
): Dropped | undefined {
  const value: unknown = entity && relation.getEntityValue(entity);
  if (!entity || !stored || value === undefined) return undefined;
  const seen = seenOf(entity, relation);
  if (!seen && !mayHideRows(relation, choices)) return undefined;

  const held = loadedEntities(relation, entity);
  if (seen)
    rememberSeen(entity, relation, { ...seen, rows: [...new Set([...seen.rows, ...held])] });
  // A to-one relation that holds another row is a choice, whatever it held before.
  if (value !== null && !Array.isArray(value)) return undefined;

  const text = textBy(relation);
  const known = new Set([...held, ...(seen?.rows ?? [])].map(text));
  const rows = loadedEntities(relation, stored).filter(
    // TypeORM reads a foreign key that is NULL as an object with a null key.
    (row) => !known.has(text(row)) && !keyOf(keyColumns(relation), row).includes(null),
  );
  return rows.length > 0 ? { entity, stored, rows, seen } : undefined;
}

function keep(
  persist: Persist,
  relation: Relation,
  { entity, stored, seen }: Dropped,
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
    if (keyText(keyColumns(relation), ownKey) !== storedText) return;
  } else if (!seen) {
    throw ambiguousNull(relation);
  }
  // For as long as the save takes, so that TypeORM's tree code too sees no change.
  replaceValue(relation, entity, hidden[0]);
  persist.undo.push(() => {
    if (relation.getEntityValue(entity) === hidden[0]) replaceValue(relation, entity, null);
  });
}

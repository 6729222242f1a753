import type { ObjectLiteral, QueryRunner } from 'typeorm';
import type { Column, Relation } from '../typeorm/members.js';
import { groupByEntity, type Subject } from '../typeorm/subjects.js';
import { type Choices, choicesAbout, noChoices, relationChoices } from './choices.js';
import { isRecord } from './definitions.js';
import { ambiguousNull } from './errors.js';
import { keyOf, keyText, visibleKeys } from './keys.js';
import { loadedEntities } from './lazy-choices.js';
import type { Persist } from './persist.js';
import { mayHideRows, rememberSeenRows, seenRows } from './seen-relations.js';

/** One relation of one saved entity, and the stored rows that it no longer holds. */
interface Dropped {
  readonly entity: ObjectLiteral;
  readonly stored: ObjectLiteral;
  readonly rows: readonly ObjectLiteral[];
  readonly seen: readonly ObjectLiteral[] | undefined;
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
      const unknown = all.flatMap(({ rows, seen }) => (seen ? [] : rows));
      const visible = await visibleOf(persist.runner, relation, unknown, choices);

      for (const dropped of all) {
        const known = dropped.seen ? new Set(dropped.seen.map(textBy(relation))) : visible;
        const hidden = dropped.rows.filter((row) => !known.has(textBy(relation)(row)));
        if (hidden.length > 0) keep(persist, relation, dropped, hidden);
      }
    }
  }
}

function keyColumns(relation: Relation): Column[] {
  return relation.isWithJoinColumn
    ? relation.joinColumns.flatMap((column) => column.referencedColumn ?? [])
    : relation.inverseEntityMetadata.primaryColumns;
}

function textBy(relation: Relation): (row: ObjectLiteral) => string {
  const columns = keyColumns(relation);
  return (row) => keyText(columns, keyOf(columns, row));
}

function droppedBy(
  { entity, databaseEntity: stored }: Subject,
  relation: Relation,
  choices: Choices | undefined,
): Dropped | undefined {
  const value: unknown = entity && relation.getEntityValue(entity);
  if (!entity || !stored || value === undefined) return undefined;
  const seen = seenRows(entity, relation);
  if (!seen && !mayHideRows(relation, choices)) return undefined;

  const held = loadedEntities(relation, entity);
  if (seen) rememberSeenRows(entity, relation, [...new Set([...seen, ...held])]);
  // A to-one relation that holds another row is a choice, whatever it held before.
  if (value !== null && !Array.isArray(value)) return undefined;

  const text = textBy(relation);
  const heldKeys = new Set(held.map(text));
  const rows = loadedEntities(relation, stored).filter((row) => !heldKeys.has(text(row)));
  return { entity, stored, rows, seen };
}

async function visibleOf(
  runner: QueryRunner,
  relation: Relation,
  rows: readonly ObjectLiteral[],
  ownerChoices: Choices | undefined,
): Promise<Set<string>> {
  const entity = relation.inverseEntityMetadata;
  const columns = keyColumns(relation);
  let choices = relationChoices(ownerChoices, relation);
  // Setting a key to null is as in TypeORM when it points to a deleted row.
  if (relation.isWithJoinColumn) choices = { ...(choices ?? noChoices(entity)), deleted: 'with' };
  const keys = rows.map((row) => keyOf(columns, row));
  const visible = await visibleKeys(runner, { entity, columns, keys, choices });
  return new Set(visible.map((key) => keyText(columns, key)));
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

/** TypeORM's setter merges into an object that is there already. */
function replaceValue(relation: Relation, owner: ObjectLiteral, value: unknown): void {
  const holder = (relation.embeddedMetadata?.parentPropertyNames ?? []).reduce<unknown>(
    (current, name) => (isRecord(current) ? current[name] : undefined),
    owner,
  );
  const name = relation.isLazy ? `__${relation.propertyName}__` : relation.propertyName;
  if (isRecord(holder)) holder[name] = value;
}

import type { QueryRunner } from 'typeorm';
import {
  byKey,
  type Choices,
  everyRow,
  heldRows,
  markApplied,
  type RowRule,
} from '../scopes/choose/index.js';
import { type KeyedRows, queriesFor, visibleKeys } from '../scopes/select/index.js';
import { filterUnder } from '../scopes/write/index.js';
import { allOf, isUnmet } from '../sql/conditions.js';
import { distinctKeys, type Key, keyText } from '../sql/keys.js';
import type { Select } from '../typeorm/members.js';
import { isScalar } from '../values.js';
import { keyLevelsOf } from './tenant/key-levels.js';
import { levelsOf } from './tenant/levels.js';

interface LookOptions {
  readonly seesDeleted?: boolean;
  /** For keys that are another table's. */
  readonly keySpace?: Choices | undefined;
}

/** Whether each key names a row that passes the required scopes. */
export async function allWithinBoundary(runner: QueryRunner, rows: KeyedRows): Promise<boolean> {
  if (!rows.keys.every((key) => key.every(isScalar))) return false;
  const choices = byKey(rows.entity, rows.choices);
  const allFound = async (keys: readonly Key[]): Promise<boolean> => {
    const found = await visibleKeys(runner, { ...rows, keys, choices });
    if (found.length >= keys.length) return true;
    if (found.length === 0) return false;
    // Only the database knows all the spellings of a key, as "Ab" and "ab" under its collation.
    const texts = new Set(found.map((key) => keyText(rows.columns, key)));
    const others = keys.filter((key) => !texts.has(keyText(rows.columns, key)));
    const half = others.length >> 1;
    return (await allFound(others.slice(0, half))) && allFound(others.slice(half));
  };
  return allFound(distinctKeys(rows.columns, rows.keys));
}

/**
 * The choices for all the rows of `entity` that keys of `keyed` can name. Those are the rows of every
 * tenant, unless each tenant has keys of its own.
 */
export async function keySpaceOf(
  runner: QueryRunner,
  { entity, choices }: Pick<KeyedRows, 'entity' | 'choices'>,
  keyed = entity,
): Promise<Choices> {
  const inKey = (await keyLevelsOf(runner, keyed)).map(({ level }) => level.name);
  if (inKey.length === 0) return everyRow(entity);
  const others = levelsOf(entity).flatMap(({ name }) => (inKey.includes(name) ? [] : name));
  return heldRows(entity, [...(choices?.lifted ?? []), ...others]);
}

/** Whether some key names a row that a required scope hides. */
export async function anyBeyondBoundary(
  runner: QueryRunner,
  rows: KeyedRows,
  options: LookOptions = {},
): Promise<boolean> {
  if (!rows.keys.every((key) => key.every(isScalar))) return true;
  for await (const query of beyondBoundary(runner, rows, options))
    if (await query.limit(1).getRawOne()) return true;
  return false;
}

/** How many of these rows fail a rule. */
export async function failingRows(
  runner: QueryRunner,
  rows: KeyedRows,
  rule: RowRule,
): Promise<number> {
  let count = 0;
  for (const { query, condition } of queriesFor(runner, rows)) {
    markApplied(query);
    const space = filterUnder(query, rows.entity, query.alias, await keySpaceOf(runner, rows));
    const where = allOf([condition, space, isUnmet(rule.condition(query, query.alias))]);
    count += (await query.where(where).withDeleted().getRawMany()).length;
  }
  return count;
}

/** The queries for those of these rows that a required scope hides, if any can. */
export async function* beyondBoundary(
  runner: QueryRunner,
  rows: KeyedRows,
  { seesDeleted, keySpace }: LookOptions = {},
): AsyncGenerator<Select> {
  const { entity, choices } = rows;
  for (const { query, condition } of queriesFor(runner, rows)) {
    const within = filterUnder(query, entity, query.alias, byKey(entity, choices), { seesDeleted });
    if (!within) return;
    keySpace ??= await keySpaceOf(runner, rows);
    markApplied(query);
    const space = filterUnder(query, entity, query.alias, keySpace);
    yield query.where(allOf([condition, space, isUnmet(within)])).withDeleted();
  }
}

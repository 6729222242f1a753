import type { QueryRunner } from 'typeorm';
import { byKey, markApplied, type RowRule } from '../scopes/choose/index.js';
import { type KeyedRows, queriesFor, visibleKeys } from '../scopes/select/index.js';
import { filterUnder } from '../scopes/write/index.js';
import { allOf, isUnmet } from '../sql/conditions.js';
import { distinctKeys, type Key, keyText } from '../sql/keys.js';
import type { Select } from '../typeorm/members.js';
import { isScalar } from '../values.js';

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

/** Whether some key names a row that a required scope hides. */
export async function anyBeyondBoundary(
  runner: QueryRunner,
  rows: KeyedRows,
  options?: { seesDeleted: boolean },
): Promise<boolean> {
  if (!rows.keys.every((key) => key.every(isScalar))) return true;
  for (const { query, condition } of queriesFor(runner, rows)) {
    if (await beyondBoundary(query, rows, condition, options)?.limit(1).getRawOne()) return true;
  }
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
    const where = allOf([condition, isUnmet(rule.condition(query, query.alias))]);
    count += (await query.where(where).withDeleted().getRawMany()).length;
  }
  return count;
}

/** Narrows a {@link keyQuery} to the rows that meet a condition and that a required scope hides, if any can. */
export function beyondBoundary(
  query: Select,
  { entity, choices }: Pick<KeyedRows, 'entity' | 'choices'>,
  condition: string,
  options?: { seesDeleted: boolean },
): Select | undefined {
  const within = filterUnder(query, entity, query.alias, byKey(entity, choices), options);
  if (!within) return undefined;
  markApplied(query);
  return query.where(allOf([condition, isUnmet(within)])).withDeleted();
}

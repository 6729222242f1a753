import type { EntityMetadata, ObjectLiteral, QueryRunner } from 'typeorm';
import { stateOf } from '../scopes/choose/index.js';
import { loadsColumn } from '../sql/selections.js';
import { workingCopy } from '../typeorm/builder-copies.js';
import { columnAlias } from '../typeorm/driver.js';
import { lockOf } from '../typeorm/locks.js';
import type { Select } from '../typeorm/members.js';
import { mainEntityOf } from '../typeorm/writes.js';
import { repeatsEntities } from '../sql/joins.js';
import { variesByRow } from './key-queries.js';
import { loadSlice } from './slices.js';
import { completed, type SortKey, sortKeysOf, tieBreakers } from './sort-keys.js';

/** With joins, TypeORM's `take` sorts the result of a subquery, and so only by what that selects. */
function isSelected(query: Select, { name, source }: SortKey): boolean {
  const isNamed = (wanted: string): boolean =>
    query.expressionMap.selects.some(({ aliasName }) => aliasName === wanted);
  if (isNamed(name)) return true;
  if (!source) return false;
  const { alias, column } = source;
  return (
    name === `${alias}.${column.propertyPath}` &&
    (loadsColumn(query, name, alias, column) || isNamed(columnAlias(query, alias, column)))
  );
}

/**
 * With joins, TypeORM counts an entity once for each value of a to-many sort key, fails on a key that
 * is not selected, and locks the rows of all pages. In a view without a key it breaks no ties.
 */
function needsOwnTake(query: Select, entity: EntityMetadata, keys: readonly SortKey[]): boolean {
  const repeats = repeatsEntities(query);
  if (entity.primaryColumns.length === 0) return !repeats;
  if (query.expressionMap.joinAttributes.length === 0) return false;
  return (
    lockOf(query) !== undefined ||
    keys.some((key) => !isSelected(query, key) || variesByRow(query, key, repeats))
  );
}

/** Loads the `take` and `skip` of a query that scopes or a request have shaped, if TypeORM cannot. */
export function takeEntities(
  shaped: Select,
  runner: QueryRunner,
): Promise<{ entities: ObjectLiteral[]; raw: ObjectLiteral[] }> | undefined {
  if (!stateOf(shaped)?.takesShaped) return undefined;
  const { take, skip, limit, offset } = shaped.expressionMap;
  const entity = mainEntityOf(shaped);
  if (!entity || !(take || skip) || (limit ?? offset) !== undefined) return undefined;
  const given = sortKeysOf(shaped);
  if (!needsOwnTake(shaped, entity, given)) return undefined;

  const query = workingCopy(shaped).setQueryRunner(runner);
  Object.assign(query.expressionMap, { take: undefined, skip: undefined });
  // TypeORM breaks ties upwards.
  const keys = completed(given, () =>
    tieBreakers(query, entity, { descending: false, nulls: undefined }),
  );
  const size = take ?? Number.MAX_SAFE_INTEGER;
  return loadSlice({ query, entity }, { keys, start: skip ?? 0, size, loaded: size }).then(
    ({ entries, raw }) => ({ entities: entries.flatMap((entry) => entry.entity ?? []), raw }),
  );
}

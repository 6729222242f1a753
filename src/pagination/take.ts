import type { ObjectLiteral, QueryRunner } from 'typeorm';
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
import { completed, primaryKeysOf, type SortKey, sortKeysOf } from './sort-keys.js';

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
 * Loads the `take` and `skip` of a query that scopes or a request have shaped, if TypeORM cannot: it counts an entity once for
 * each value of a to-many sort key, fails on a key that is not selected, and locks the rows of all pages.
 */
export function takeEntities(
  shaped: Select,
  runner: QueryRunner,
): Promise<{ entities: ObjectLiteral[]; raw: ObjectLiteral[] }> | undefined {
  if (!stateOf(shaped)?.takesShaped) return undefined;
  const { take, skip, limit, offset, joinAttributes } = shaped.expressionMap;
  const entity = mainEntityOf(shaped);
  if (!(take || skip) || (limit ?? offset) !== undefined) return undefined;
  if (!entity?.primaryColumns.length || joinAttributes.length === 0) return undefined;
  const given = sortKeysOf(shaped);
  const repeats = repeatsEntities(shaped);
  const suitsTypeorm = (key: SortKey): boolean =>
    isSelected(shaped, key) && !variesByRow(shaped, key, repeats);
  if (!lockOf(shaped) && given.every(suitsTypeorm)) return undefined;

  const query = workingCopy(shaped).setQueryRunner(runner);
  Object.assign(query.expressionMap, { take: undefined, skip: undefined });
  // TypeORM breaks ties upwards.
  const keys = completed(given, () =>
    primaryKeysOf(query, query.alias, entity, { descending: false, nulls: undefined }),
  );
  const size = take ?? Number.MAX_SAFE_INTEGER;
  return loadSlice({ query, entity }, { keys, start: skip ?? 0, size, loaded: size }).then(
    ({ entries, raw }) => ({ entities: entries.flatMap((entry) => entry.entity ?? []), raw }),
  );
}

import type { ObjectLiteral } from 'typeorm';
import { repeatsEntities, summarizes } from '../sql/joins.js';
import { entityPerRow } from '../typeorm/builder-copies.js';
import { lockOf } from '../typeorm/locks.js';
import { cannotPage } from './errors.js';
import {
  assertEachIsEntity,
  keyTextOfRow,
  loadByKeys,
  type Loading,
  lockByKeys,
} from './keyed-loads.js';
import { orderedKeys } from './key-queries.js';
import { lockedEntries } from './locked-slices.js';
import type { Loaded } from './mapping.js';
import { assertNarrowable, type Condition, narrowed } from './narrowing.js';
import { inFullOrder, type Sorting } from './sort-lengths.js';
import { setOrder, type SortKey } from './sort-keys.js';

export interface SliceRequest {
  readonly keys: readonly SortKey[];
  readonly start: number;
  /** How many entities to find, and how many of those to load. The rest only show that more follow. */
  readonly size: number;
  readonly loaded: number;
  readonly condition?: Condition | undefined;
  /** Is selected for each entity, into its `row`. The entity's own columns may hold it already. */
  readonly more?: { selection: string; aliasName: string; isLoaded: boolean }[];
  /** The caller hands on what else the query selects. */
  readonly showsRows?: boolean;
}

export interface Slice {
  readonly entries: (Loaded & { readonly row: ObjectLiteral })[];
  readonly found: number;
  /** How many entities up to its end match, but could not be locked. */
  readonly skipped?: number;
  /** The server sorted some of its rows by a part of their values. */
  readonly isCut?: boolean;
  /** The rows that the entities were made of. */
  readonly raw: ObjectLiteral[];
}

/** Loads some of a query's entities in order, each with all its joined rows. */
export function loadSlice(paged: Loading, request: SliceRequest): Promise<Slice> {
  const { query, entity } = paged;
  const hasKey = entity.primaryColumns.length > 0;
  const repeats = repeatsEntities(query);
  if (repeats && !hasKey)
    throw cannotPage(
      entity.name,
      'by entities while it joins and has no primary key. Use paginateRaw().',
    );
  const { selectDistinct, lockTables } = query.expressionMap;
  const lock = lockOf(query);
  // One statement would also lock the row that only shows that more follow, and read the other tables before its wait.
  const locksApart = lock && (!lock.waits || lockTables !== undefined);
  const findsKeysFirst = hasKey && (repeats || summarizes(query) || selectDistinct || locksApart);
  if (findsKeysFirst || request.more) assertNarrowable(query, request.showsRows);
  return inFullOrder(request.keys, (sorting) =>
    (findsKeysFirst ? sliceByKeys : sliceAtOnce)(paged, request, sorting),
  );
}

async function sliceAtOnce(
  paged: Loading,
  request: SliceRequest,
  sorting: Sorting,
): Promise<Slice> {
  const { keys, start, size, loaded, more = [] } = request;
  const query = narrowed(paged.query, request.condition);
  const map = query.expressionMap;
  Object.assign(map, {
    offset: start || undefined,
    limit: size,
    selects: [...map.selects, ...more.filter(({ isLoaded }) => !isLoaded), ...sorting.selections],
  });
  setOrder(query, keys);
  const { entities: made, raw } = await sorting.of(query).getRawAndEntities<ObjectLiteral>();
  const hasKey = paged.entity.primaryColumns.length > 0;
  // Without a key, TypeORM makes one entity of all rows that are equal.
  const entities = hasKey || made.length === raw.length ? made : await entityPerRow(query, raw);
  if (more.length > 0 || !hasKey) assertEachIsEntity(paged, entities, raw.length);
  return {
    entries: raw
      .slice(0, loaded)
      .map((row, index) => ({ entity: entities[index], firstRow: row, row })),
    found: raw.length,
    raw,
  };
}

async function sliceByKeys(
  paged: Loading,
  request: SliceRequest,
  sorting: Sorting,
): Promise<Slice> {
  const { keys, start, size, loaded, more = [] } = request;
  const query = narrowed(paged.query, request.condition);
  const keyQuery = sorting.of(orderedKeys(query, paged.entity.primaryColumns, keys, more));
  const find = (offset: number, limit: number): Promise<ObjectLiteral[]> =>
    keyQuery
      .offset(offset || undefined)
      .limit(limit)
      .getRawMany<ObjectLiteral>();

  let raw: ObjectLiteral[] = [];
  const load = async (rows: readonly ObjectLiteral[]): Promise<Slice['entries']> => {
    const result = await loadByKeys(paged, rows, sorting);
    raw = raw.concat(result.raw);
    return rows.map((row) => {
      const { entity, firstRow } = result.byKey.get(keyTextOfRow(paged, row)) ?? {};
      return { entity, firstRow, row };
    });
  };

  const lock = lockOf(query);
  if (lock) {
    const keyOf = (row: ObjectLiteral): string => keyTextOfRow(paged, row);
    // A statement joins rows as they were when it began, which may be before their last holder's commit.
    const lockFirst: typeof load = async (rows) => load(await lockByKeys(paged, rows, keys));
    const hasJoins = query.expressionMap.joinAttributes.length > 0;
    const candidates = { find, load: hasJoins ? lockFirst : load, keyOf };
    return { ...(await lockedEntries(candidates, request, lock.skips)), raw };
  }
  const rows = await find(start, size);
  return { entries: await load(rows.slice(0, loaded)), found: rows.length, raw };
}

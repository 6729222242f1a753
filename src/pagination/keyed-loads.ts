import type { EntityMetadata, ObjectLiteral } from 'typeorm';
import { locksInOrder } from '../dialects/dialect.js';
import { textRead } from '../dialects/values/key-codecs.js';
import { stateOf, updateState } from '../scopes/choose/index.js';
import { PARAMETER_PREFIX } from '../scopes/filter/index.js';
import { keyAmong } from '../sql/conditions.js';
import { batchesOf, type Key, keyText } from '../sql/keys.js';
import { workingCopy } from '../typeorm/builder-copies.js';
import { lockOf } from '../typeorm/locks.js';
import { dataSourceOf, escapedColumn, type Select } from '../typeorm/members.js';
import { perEntity } from '../typeorm/metadata/registry.js';
import { cannotPage } from './errors.js';
import { decodingCodecOf, keyAlias, keySelections } from './key-queries.js';
import type { Loaded } from './mapping.js';
import { type Condition, narrowed } from './narrowing.js';
import { setOrder, type SortKey, sortKeysOf } from './sort-keys.js';
import type { Sorting } from './sort-lengths.js';

const KEYS_PER_STATEMENT = 5000;

export interface Loading {
  readonly query: Select;
  readonly entity: EntityMetadata;
  /** The query that loads entities whose keys `query` has found, if that is another. */
  readonly loading?: () => Select;
}

const decodingCodecs = perEntity(({ primaryColumns }) => primaryColumns.map(decodingCodecOf));

function keyIn({ entity }: Loading, row: ObjectLiteral): Key {
  return decodingCodecs(entity).map((codec, index): unknown => {
    const value = row[keyAlias(index)] as { type?: string; data: number[] } | null;
    if (codec) return textRead(codec, value);
    // As the result cache gives back a binary value.
    return value?.type === 'Buffer' ? Buffer.from(value.data) : value;
  });
}

export function keyTextOfRow(paged: Loading, row: ObjectLiteral): string {
  return keyText(paged.entity.primaryColumns, keyIn(paged, row));
}

function loadingQuery(query: Select): Select {
  const source = workingCopy(query);
  const map = source.expressionMap;
  // In a random order, DISTINCT ON would not choose the same entities again.
  map.wheres = stateOf(source)?.distinct?.clausesByKey ?? map.wheres;
  if (map.selectDistinctOn.length === 0) map.selectDistinct = false;
  return source;
}

function* statementsByKeys(
  paged: Loading,
  source: Select,
  rows: readonly ObjectLiteral[],
  size = KEYS_PER_STATEMENT,
): Generator<Select> {
  const all = rows.map((row) => keyIn(paged, row));
  for (const keys of batchesOf(all, size)) {
    const query = narrowed(source, hasKeyAmong(paged, keys));
    const map = query.expressionMap;
    map.selects = [...map.selects, ...keySelections(query, paged.entity.primaryColumns)];
    yield query;
  }
}

/** Loads the entities of some rows of a query for keys. */
export async function loadByKeys(
  paged: Loading,
  rows: readonly ObjectLiteral[],
  sorting: Sorting,
): Promise<{ byKey: Map<string, Loaded>; raw: ObjectLiteral[] }> {
  const byKey = new Map<string, Loaded>();
  let all: ObjectLiteral[] = [];
  if (rows.length === 0) return { byKey, raw: all };
  const source = loadingQuery(paged.loading?.() ?? paged.query);
  source.expressionMap.selects = [...source.expressionMap.selects, ...sorting.selections];
  // The order also holds among each entity's joined rows.
  setOrder(source, sortKeysOf(source));

  for (const query of statementsByKeys(paged, source, rows)) {
    const { entities, raw } = await sorting.of(query).getRawAndEntities<ObjectLiteral>();
    // TypeORM makes the entities in the order in which their rows first appear.
    const firstRows = new Map<string, ObjectLiteral>();
    const names = paged.entity.primaryColumns.map((_, index) => keyAlias(index));
    for (const [index, row] of raw.entries()) {
      // An entity's rows mostly come together.
      if (index > 0 && names.every((name) => row[name] === raw[index - 1]?.[name])) continue;
      const text = keyTextOfRow(paged, row);
      if (!firstRows.has(text)) firstRows.set(text, row);
    }
    assertEachIsEntity(paged, entities, firstRows.size);
    [...firstRows].forEach(([text, firstRow], index) => {
      byKey.set(text, { entity: entities[index], firstRow });
    });
    all = all.concat(raw);
  }
  return { byKey, raw: all };
}

/**
 * Those rows of a query for keys whose entities could be locked and still match. All who wait do so in
 * the order of the page, and so never for each other.
 */
export async function lockByKeys(
  paged: Loading,
  rows: readonly ObjectLiteral[],
  order: readonly SortKey[],
): Promise<ObjectLiteral[]> {
  const source = loadingQuery(paged.query);
  setOrder(source, order);
  const oneByOne = lockOf(source)?.waits && !locksInOrder(dataSourceOf(source));
  if (oneByOne) {
    // The holder of the next entity may need a related row of this one.
    const joined = source.expressionMap.joinAttributes.map(({ alias }) => alias.name);
    updateState(source, { unlockedJoins: new Set(joined) });
  }
  const locked = new Set<string>();
  for (const query of statementsByKeys(paged, source, rows, oneByOne ? 1 : undefined))
    for (const row of await query.getRawMany<ObjectLiteral>()) locked.add(keyTextOfRow(paged, row));
  return rows.filter((row) => locked.has(keyTextOfRow(paged, row)));
}

function hasKeyAmong({ query, entity }: Loading, keys: readonly Key[]): Condition {
  const columns = entity.primaryColumns.map((column) => escapedColumn(query, query.alias, column));
  const parameters: ObjectLiteral = {};
  let count = 0;
  const sql = keyAmong(columns, keys, (value, spread = '') => {
    const name = `${PARAMETER_PREFIX}page_keys_${count++}`;
    parameters[name] = value;
    return `:${spread}${name}`;
  });
  return { sql, parameters };
}

export function assertEachIsEntity(
  { entity }: Loading,
  entities: readonly unknown[],
  rows: number,
): void {
  if (entities.length === rows) return;
  throw cannotPage(
    entity.name,
    'by entities, as TypeORM makes none of some of its rows. Select its primary key, or use paginateRaw().',
  );
}

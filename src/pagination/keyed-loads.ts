import type { EntityMetadata, ObjectLiteral } from 'typeorm';
import { textRead } from '../dialects/values/key-codecs.js';
import { stateOf } from '../scopes/choose/index.js';
import { PARAMETER_PREFIX } from '../scopes/filter/index.js';
import { keyAmong } from '../sql/conditions.js';
import { type Key, keyText } from '../sql/keys.js';
import { workingCopy } from '../typeorm/builder-copies.js';
import { escapedColumn, type Select } from '../typeorm/members.js';
import { perEntity } from '../typeorm/metadata/registry.js';
import { cannotPage } from './errors.js';
import { decodingCodecOf, keySelections } from './key-queries.js';
import { type Condition, narrowed } from './narrowing.js';
import { setOrder, sortKeysOf } from './sort-keys.js';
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
    const value = row[`page_key_${index}`] as { type?: string; data: number[] } | null;
    if (codec) return textRead(codec, value);
    // As the result cache gives back a binary value.
    return value?.type === 'Buffer' ? Buffer.from(value.data) : value;
  });
}

export function keyTextOfRow(paged: Loading, row: ObjectLiteral): string {
  return keyText(paged.entity.primaryColumns, keyIn(paged, row));
}

function loadingQuery({ query, loading }: Loading): Select {
  const source = workingCopy(loading?.() ?? query);
  const map = source.expressionMap;
  // In a random order, DISTINCT ON would not choose the same entities again.
  map.wheres = stateOf(source)?.distinct?.clausesByKey ?? map.wheres;
  if (map.selectDistinctOn.length === 0) map.selectDistinct = false;
  return source;
}

/** Loads the entities of some rows of a query for keys. */
export async function loadByKeys(
  paged: Loading,
  rows: readonly ObjectLiteral[],
  sorting: Sorting,
): Promise<{ byKey: Map<string, ObjectLiteral>; raw: ObjectLiteral[] }> {
  const byKey = new Map<string, ObjectLiteral>();
  let all: ObjectLiteral[] = [];
  if (rows.length === 0) return { byKey, raw: all };
  const source = loadingQuery(paged);

  for (let start = 0; start < rows.length; start += KEYS_PER_STATEMENT) {
    const keys = rows.slice(start, start + KEYS_PER_STATEMENT).map((row) => keyIn(paged, row));
    const query = narrowed(source, hasKeyAmong(paged, keys));
    const map = query.expressionMap;
    const own = keySelections(query, paged.entity.primaryColumns);
    map.selects = [...map.selects, ...own, ...sorting.selections];
    // The order also holds among each entity's joined rows.
    setOrder(query, sortKeysOf(query));

    const { entities, raw } = await sorting.of(query).getRawAndEntities<ObjectLiteral>();
    // TypeORM makes the entities in the order in which their rows first appear.
    const texts = [...new Set(raw.map((row) => keyTextOfRow(paged, row)))];
    assertEachIsEntity(paged, entities, texts.length);
    entities.forEach((entity, index) => byKey.set(texts[index] ?? '', entity));
    all = all.concat(raw);
  }
  return { byKey, raw: all };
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

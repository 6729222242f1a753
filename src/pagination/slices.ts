import type { ObjectLiteral } from 'typeorm';
import { textRead } from '../dialects/values/key-codecs.js';
import { PARAMETER_PREFIX } from '../scopes/filter/index.js';
import { allOf, keyAmong } from '../sql/conditions.js';
import { type Key, keyText } from '../sql/keys.js';
import { workingCopy } from '../typeorm/builder-copies.js';
import { escapedColumn, type Select, whereText } from '../typeorm/members.js';
import { perEntity } from '../typeorm/metadata/registry.js';
import { gatherSideLoads } from '../typeorm/side-loads.js';
import { cannotPage } from './errors.js';
import { neededJoins, repeatsEntities, summarizes } from './joins.js';
import { decodingCodecOf, keySelections, orderedKeys } from './key-queries.js';
import { setOrder, type SortKey, sortKeysOf } from './sort-keys.js';
import type { PagedEntities } from './source.js';

const KEYS_PER_STATEMENT = 5000;

type Sliced = Pick<PagedEntities, 'query' | 'entity'> & Partial<Pick<PagedEntities, 'unfiltered'>>;

export interface SliceRequest {
  readonly keys: readonly SortKey[];
  readonly start: number;
  /** How many entities to find, and how many of those to load. The rest only show that more follow. */
  readonly size: number;
  readonly loaded: number;
  readonly condition?: { readonly sql: string; readonly parameters: ObjectLiteral } | undefined;
  /** Is selected for each entity, into its `row`. The entity's own columns may hold it already. */
  readonly more?: { selection: string; aliasName: string; isLoaded: boolean }[];
}

export interface Slice {
  /** The entity is missing if its row went away between two statements. */
  readonly entries: { readonly entity: ObjectLiteral | undefined; readonly row: ObjectLiteral }[];
  readonly found: number;
  /** The rows that the entities were made of. */
  readonly raw: ObjectLiteral[];
}

/** A copy that TypeORM may run, with a further condition. */
function narrowed(query: Select, condition: SliceRequest['condition']): Select {
  const copy = workingCopy(query);
  const map = copy.expressionMap;
  gatherSideLoads(map, [map]);
  if (condition) {
    map.wheres = [
      { type: 'simple', condition: allOf([whereText(query, map.wheres), condition.sql]) },
    ];
    Object.assign(map.parameters, condition.parameters);
  }
  return copy;
}

/** Loads some of a query's entities in order, each with all its joined rows. */
export async function loadSlice(paged: Sliced, request: SliceRequest): Promise<Slice> {
  const { keys, start, size, loaded, more = [] } = request;
  const { entity } = paged;
  const query = narrowed(paged.query, request.condition);
  const map = query.expressionMap;
  const limit = { offset: start || undefined, limit: size };

  const hasKey = entity.primaryColumns.length > 0;
  if (!repeatsEntities(query) && !(hasKey && (summarizes(query) || map.selectDistinct))) {
    Object.assign(map, limit, {
      selects: [...map.selects, ...more.filter(({ isLoaded }) => !isLoaded)],
    });
    setOrder(query, keys);
    const { entities, raw } = await query.getRawAndEntities<ObjectLiteral>();
    if (more.length > 0) assertEachIsEntity(paged, entities, raw.length);
    return {
      entries: raw.slice(0, loaded).map((row, index) => ({ entity: entities[index], row })),
      found: raw.length,
      raw,
    };
  }
  if (!hasKey)
    throw cannotPage(
      entity.name,
      'by entities while it joins and has no primary key. Use paginateRaw().',
    );

  const keyQuery = orderedKeys(query, entity.primaryColumns, keys, more);
  Object.assign(keyQuery.expressionMap, limit);
  const rows = await keyQuery.getRawMany<ObjectLiteral>();
  const wanted = rows.slice(0, loaded);
  const { byKey, raw } = await loadByKeys(paged, wanted);
  return {
    entries: wanted.map((row) => ({ entity: byKey.get(textOf(paged, row)), row })),
    found: rows.length,
    raw,
  };
}

const decodingCodecs = perEntity(({ primaryColumns }) => primaryColumns.map(decodingCodecOf));

function keyIn({ entity }: Sliced, row: ObjectLiteral): Key {
  return decodingCodecs(entity).map((codec, index): unknown => {
    const value = row[`page_key_${index}`] as { type?: string; data: number[] } | null;
    if (codec) return textRead(codec, value);
    // As the result cache gives back a binary value.
    return value?.type === 'Buffer' ? Buffer.from(value.data) : value;
  });
}

function textOf(paged: Sliced, row: ObjectLiteral): string {
  return keyText(paged.entity.primaryColumns, keyIn(paged, row));
}

async function loadByKeys(
  paged: Sliced,
  rows: readonly ObjectLiteral[],
): Promise<{ byKey: Map<string, ObjectLiteral>; raw: ObjectLiteral[] }> {
  const byKey = new Map<string, ObjectLiteral>();
  let all: ObjectLiteral[] = [];
  if (rows.length === 0) return { byKey, raw: all };
  // A `where` on a to-many relation chooses entities. It is not to trim what they are loaded with.
  const source =
    paged.unfiltered && repeatsEntities(paged.query, neededJoins(paged.query))
      ? paged.unfiltered()
      : paged.query;

  for (let start = 0; start < rows.length; start += KEYS_PER_STATEMENT) {
    const keys = rows.slice(start, start + KEYS_PER_STATEMENT).map((row) => keyIn(paged, row));
    const query = narrowed(source, hasKeyAmong(paged, keys));
    const map = query.expressionMap;
    map.selects = [...map.selects, ...keySelections(query, paged.entity.primaryColumns)];
    // The order also holds among each entity's joined rows.
    setOrder(query, sortKeysOf(query));
    if (map.selectDistinctOn.length === 0) map.selectDistinct = false;

    const { entities, raw } = await query.getRawAndEntities<ObjectLiteral>();
    // TypeORM makes the entities in the order in which their rows first appear.
    const texts = [...new Set(raw.map((row) => textOf(paged, row)))];
    assertEachIsEntity(paged, entities, texts.length);
    entities.forEach((entity, index) => byKey.set(texts[index] ?? '', entity));
    all = all.concat(raw);
  }
  return { byKey, raw: all };
}

function hasKeyAmong({ query, entity }: Sliced, keys: readonly Key[]): SliceRequest['condition'] {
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

function assertEachIsEntity({ entity }: Sliced, entities: readonly unknown[], rows: number): void {
  if (entities.length === rows) return;
  throw cannotPage(
    entity.name,
    'by entities, as TypeORM makes none of some of its rows. Select its primary key, or use paginateRaw().',
  );
}

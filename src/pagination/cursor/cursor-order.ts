import { type Dialect, requireDialect } from '../../dialects/dialect.js';
import { nullsComeFirst } from '../../dialects/ordering.js';
import { typeNameOf } from '../../dialects/values/column-kinds.js';
import { type KeyCodec, keyCodecOf } from '../../dialects/values/key-codecs.js';
import { assertComparable, typedColumn } from '../../dialects/values/view-types.js';
import { type Column, dataSourceOf, type Select } from '../../typeorm/members.js';
import { CursorRefusal } from '../errors.js';
import type { ColumnReference } from '../../sql/column-references.js';
import { parentOfJoin, summarizes } from '../../sql/joins.js';
import { isManyValued } from '../key-queries.js';
import { completed, primaryKeysOf, type SortKey } from '../sort-keys.js';
import type { PagedEntities } from '../source.js';
import type { Position } from './cursor-format.js';
import { assertStable, identityOfExpression, typedExpression } from './expression-keys.js';

export interface CursorKey extends SortKey {
  readonly codec: KeyCodec;
  readonly nullable: boolean;
  /** The relations that lead from the entity to the column. */
  readonly path: string;
  /** What stands for it in the order's identity. */
  readonly label: string;
}

/** An order in which each entity has one place, which a cursor can hold. */
export interface CursorOrder {
  readonly dialect: Dialect;
  readonly keys: readonly CursorKey[];
  /** The same for every query on the entity in this order, whatever its aliases and its filter. */
  readonly identity: string;
}

function pathTo(query: Select, alias: string): string {
  const join = query.expressionMap.joinAttributes.find(
    (candidate) => candidate.alias.name === alias,
  );
  if (!join?.relation) return '';
  return `${pathTo(query, parentOfJoin(query, join)?.alias.name ?? '')}${join.relation.propertyPath}.`;
}

/** No constraint holds a view to what its entity says. Only a row without any key is no entity. */
function mayBeNull({ isNullable, isPrimary, entityMetadata: entity }: Column): boolean {
  return (
    isNullable || (entity.tableType === 'view' && (!isPrimary || entity.primaryColumns.length > 1))
  );
}

const refusal = ({ entity }: PagedEntities, problem: string): Error =>
  new CursorRefusal(entity.name, `${problem} Use numbered pages for it.`);

/** The keys whose values a cursor holds. */
export function cursorKeysOf(paged: PagedEntities, given: readonly SortKey[]): SortKey[] {
  const { query, entity, window } = paged;
  if (entity.primaryColumns.length === 0) {
    throw new CursorRefusal(
      entity.name,
      'without a primary key. Declare what tells its rows apart with @PrimaryColumn(), or use numbered pages.',
    );
  }
  if (summarizes(query)) throw refusal(paged, 'with groupBy() or having().');
  if (window.start > 0 || window.size < Infinity)
    throw refusal(paged, 'with a limit or an offset of its own.');

  const sortKeys = completed(given, (ordering) =>
    primaryKeysOf(query, query.alias, entity, ordering),
  );
  // Keys behind the whole primary key decide nothing, but a change to them would move the row.
  const isKey = ({ source }: SortKey): boolean =>
    source?.alias === query.alias && source.column.isPrimary;
  const keys = sortKeys.slice(0, sortKeys.findLastIndex(isKey) + 1);
  for (const key of keys) {
    if (!key.source) assertStable(query, entity, key);
    if (isManyValued(query, key))
      throw refusal(paged, `on "${key.name}", of which it may have several values.`);
  }
  return keys;
}

function codecOf(paged: PagedEntities, dialect: Dialect, name: string, column: Column): KeyCodec {
  const codec = keyCodecOf(dialect, column);
  if (codec) return codec;
  const type = `${typeNameOf(column)}${column.isArray ? '[]' : ''}`;
  throw refusal(paged, `on "${name}", whose type is ${type}.`);
}

const codecs = new WeakMap<Column, KeyCodec>();

function columnKey(
  paged: PagedEntities,
  dialect: Dialect,
  key: SortKey,
  { alias, column: declared }: ColumnReference,
): CursorKey {
  const column = typedColumn(declared);
  assertComparable(column);
  const path = pathTo(paged.query, alias);
  const codec = codecs.get(column) ?? codecOf(paged, dialect, key.name, column);
  codecs.set(column, codec);
  // Not spread: V8 is many times slower at adding keys to an object that was made that way.
  const { name, sql, term, descending, nulls } = key;
  return {
    name,
    sql,
    term,
    source: { alias, column },
    descending,
    nulls,
    codec,
    nullable: mayBeNull(column) || alias !== paged.query.alias,
    path,
    label: `${path}${column.databaseName}`,
  };
}

async function expressionKey(
  paged: PagedEntities,
  dialect: Dialect,
  key: SortKey,
): Promise<CursorKey> {
  const { query } = paged;
  const { sql, column } = await typedExpression(paged, dialect, key);
  return {
    ...key,
    sql,
    term: sql,
    computed: column,
    codec: codecOf(paged, dialect, key.name, column),
    nullable: true,
    path: '',
    label: identityOfExpression(query, key, (alias) => pathTo(query, alias)),
  };
}

export async function cursorOrderOf(
  paged: PagedEntities,
  given: readonly SortKey[],
): Promise<CursorOrder> {
  const { query, entity } = paged;
  const dialect = requireDialect(dataSourceOf(query), 'Paging by cursor');
  const keys: CursorKey[] = [];
  for (const key of cursorKeysOf(paged, given)) {
    keys.push(
      key.source
        ? columnKey(paged, dialect, key, key.source)
        : await expressionKey(paged, dialect, key),
    );
  }

  const places = keys.map((key) => [
    key.label,
    key.descending ? 'desc' : 'asc',
    nullsComeFirst(dialect, key) ? 'first' : 'last',
  ]);
  const subclass = entity.tableType === 'entity-child' ? entity.discriminatorValue : null;
  return { dialect, keys, identity: JSON.stringify([entity.tableName, subclass, places]) };
}

export function reversedOrder(order: CursorOrder): CursorOrder {
  const opposite = { first: 'last', last: 'first' } as const;
  const keys = order.keys.map((key) => ({
    ...key,
    descending: !key.descending,
    nulls: key.nulls && opposite[key.nulls],
  }));
  return { ...order, keys };
}

/** Whether the database would take each value for its key. */
export function fits({ keys }: CursorOrder, position: Position): boolean {
  return (
    position.length === keys.length &&
    keys.every(({ codec, nullable }, index) => {
      const text = position[index] ?? null;
      return text === null ? nullable : codec.write(text, () => '') !== undefined;
    })
  );
}

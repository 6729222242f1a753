import { type Dialect, requireDialect } from '../../dialects/dialect.js';
import { nullsComeFirst } from '../../dialects/ordering.js';
import { typeNameOf } from '../../dialects/values/column-kinds.js';
import { type KeyCodec, keyCodecOf } from '../../dialects/values/key-codecs.js';
import { assertComparable, typedColumn } from '../../dialects/values/view-types.js';
import { type Column, dataSourceOf, type Select } from '../../typeorm/members.js';
import { CursorRefusal } from '../errors.js';
import { parentOfJoin, summarizes } from '../../sql/joins.js';
import { isManyValued } from '../key-queries.js';
import { completed, primaryKeysOf, type SortKey } from '../sort-keys.js';
import type { PagedEntities } from '../source.js';
import type { Position } from './cursor-format.js';

export interface CursorKey extends SortKey {
  readonly codec: KeyCodec;
  readonly nullable: boolean;
  /** The relations that lead from the entity to the column. */
  readonly path: string;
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

export function cursorOrderOf(
  { query, entity, window }: PagedEntities,
  given: readonly SortKey[],
): CursorOrder {
  const dialect = requireDialect(dataSourceOf(query), 'Paging by cursor');
  const refuse = (problem: string): Error =>
    new CursorRefusal(entity.name, `${problem} Use numbered pages for it.`);
  if (entity.primaryColumns.length === 0) {
    throw new CursorRefusal(
      entity.name,
      'without a primary key. Declare what tells its rows apart with @PrimaryColumn(), or use numbered pages.',
    );
  }
  if (summarizes(query)) throw refuse('with groupBy() or having().');
  if (window.start > 0 || window.size < Infinity)
    throw refuse('with a limit or an offset of its own.');

  const sortKeys = completed(given, (ordering) =>
    primaryKeysOf(query, query.alias, entity, ordering),
  );
  // Keys behind the whole primary key decide nothing, but a change to them would move the row.
  const isKey = ({ source }: SortKey): boolean =>
    source?.alias === query.alias && source.column.isPrimary;
  const keys = sortKeys.slice(0, sortKeys.findLastIndex(isKey) + 1).map((key): CursorKey => {
    const { name } = key;
    if (!key.source) throw refuse(`on "${name}", which is no stored column.`);
    const source = { ...key.source, column: typedColumn(key.source.column) };
    assertComparable(source.column);
    if (isManyValued(query, key))
      throw refuse(`on "${name}", of which it may have several values.`);
    const codec = keyCodecOf(dialect, source.column);
    if (!codec)
      throw refuse(
        `on "${name}", whose type is ${typeNameOf(source.column)}${source.column.isArray ? '[]' : ''}.`,
      );
    const nullable = mayBeNull(source.column) || source.alias !== query.alias;
    const { sql, term, descending, nulls } = key;
    return {
      name,
      sql,
      term,
      source,
      descending,
      nulls,
      codec,
      nullable,
      path: pathTo(query, source.alias),
    };
  });

  const places = keys.map((key) => [
    `${key.path}${key.source?.column.databaseName ?? ''}`,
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

import type { ObjectLiteral } from 'typeorm';
import {
  emptyRange,
  nullsComeFirst,
  scansRangesAtOnce,
  seeksExpressionsInRows,
} from '../../dialects/ordering.js';
import { textRead } from '../../dialects/values/key-codecs.js';
import { PARAMETER_PREFIX } from '../../scopes/filter/index.js';
import { allOf } from '../../sql/conditions.js';
import { columnAlias } from '../../typeorm/driver.js';
import type { Select } from '../../typeorm/members.js';
import { cannotPage } from '../errors.js';
import type { Loaded } from '../mapping.js';
import { loadSlice, type SliceRequest } from '../slices.js';
import { MAX_SORTED_CHARACTERS } from '../sort-lengths.js';
import type { PagedEntities } from '../source.js';
import type { Position } from './cursor-format.js';
import type { CursorKey, CursorOrder } from './cursor-order.js';

export interface Step extends Loaded {
  /** Most pages need only that of their first and last row. */
  readonly position: () => Position;
}

interface Range {
  readonly sql: string;
  /** How many of the first keys have one value in all its rows. */
  readonly fixed: number;
}

/**
 * The conditions for the rows after a position, in the order of those rows. Each is one range of an
 * index on the keys, where an OR of them would give the index no place to start.
 */
function rangesAfter({ dialect, keys }: CursorOrder, values: readonly (string | null)[]): Range[] {
  const columns = keys.map(({ sql, codec }) => codec.compared?.(sql) ?? sql);
  const ranges: Range[] = [];
  const equal: string[] = [];
  for (let from = 0, to = 1; from < keys.length; from = to++) {
    const key = keys[from];
    const [column = '', value = null] = [columns[from], values[from]];
    if (!key) break;
    // Keys that go the same way make one range.
    while (
      value !== null &&
      !scansRangesAtOnce(dialect) &&
      (!key.computed || seeksExpressionsInRows(dialect)) &&
      keys[to]?.descending === key.descending &&
      !keys[to]?.nullable
    )
      to++;

    const [left, right] = [columns, values].map((list) => `(${list.slice(from, to).join(', ')})`);
    const compared = (sign: string): string =>
      key.codec.test?.(column, sign, value ?? '') ?? `${left ?? ''} ${sign} ${right ?? ''}`;
    const nullsFollow = !nullsComeFirst(dialect, key);
    const tests =
      value === null
        ? [!nullsFollow && `${column} IS NOT NULL`]
        : [
            compared(key.descending ? '<' : '>'),
            key.nullable && nullsFollow && `${column} IS NULL`,
          ];
    ranges.unshift(
      ...tests.flatMap((test, isNull) =>
        test ? { sql: [...equal, test].join(' AND '), fixed: from + isNull } : [],
      ),
    );
    equal.push(value === null ? `${column} IS NULL` : compared('='));
  }
  return ranges;
}

const anyRange = (ranges: readonly Pick<Range, 'sql'>[]): Range => ({
  sql: ranges.map(({ sql }) => `(${sql})`).join(' OR ') || '0 = 1',
  fixed: 0,
});

/** What to select for a row's position. Where TypeORM selects a key already, that serves. */
function positionSelections(
  query: Select,
  { keys }: CursorOrder,
): NonNullable<SliceRequest['more']> {
  const selections = query.expressionMap.selects.map(({ selection }) => selection);
  const loadsAll = selections.includes(query.alias) && !selections.some((sql) => sql.includes('.'));
  return keys.map(({ codec, sql, source, path }, index) => {
    const isLoaded = Boolean(loadsAll && !path && codec.loadsExactly && source?.column.isSelect);
    const aliasName =
      isLoaded && source ? columnAlias(query, query.alias, source.column) : `page_at_${index}`;
    return { selection: codec.read(sql), aliasName, isLoaded };
  });
}

/** Finds up to `size` entities between two positions, and whether more follow. */
export async function stepsBetween(
  paged: PagedEntities,
  walk: {
    order: CursorOrder;
    from: Position | undefined;
    showsRows: boolean;
    until?: { order: CursorOrder; position: Position } | undefined;
  },
  size: number,
): Promise<{ steps: Step[]; hasMore: boolean }> {
  const { order, from, until, showsRows } = walk;
  const parameters: ObjectLiteral = {};
  let count = 0;
  const bind = (text: string): string => {
    const name = `${PARAMETER_PREFIX}page_${count++}`;
    parameters[name] = text;
    return `:${name}`;
  };
  const written = (position: Position): (string | null)[] =>
    order.keys.map(({ codec, name }, index) => {
      const text = position[index] ?? null;
      const sql = text === null ? null : codec.write(text, bind);
      if (sql !== undefined) return sql;
      throw cannotPage(
        paged.entity.name,
        `by cursor on "${name}", which holds a value that its type does not allow.`,
      );
    });

  let ranges = from ? rangesAfter(order, written(from)) : [{ sql: '', fixed: 0 }];
  if (from && scansRangesAtOnce(order.dialect)) {
    ranges = [
      anyRange([
        ...ranges,
        ...(from[0] === null ? [{ sql: emptyRange(order.keys[0]?.sql ?? '') }] : []),
      ]),
    ];
  } else if (from && order.keys.some(({ path }) => path)) {
    // No index holds the columns of two tables, so a statement for each range would gain nothing.
    ranges = [anyRange(ranges)];
  }
  const end = until && anyRange(rangesAfter(until.order, written(until.position))).sql;
  const more = positionSelections(paged.query, order);

  const cannotWalk = (reason: string): Error => {
    const names = order.keys.map(({ name }) => `"${name}"`).join(', ');
    return cannotPage(
      paged.entity.name,
      `by cursor on ${names}, ${reason}, or use numbered pages.`,
    );
  };
  const textAt = (row: ObjectLiteral, { codec }: CursorKey, index: number): string | null =>
    textRead(codec, row[more[index]?.aliasName ?? '']);

  const steps: Step[] = [];
  for (const range of ranges) {
    const sql = allOf([range.sql, end]);
    // SQLite does not see that an expression is fixed, and would sort all its rows.
    const keys = order.keys.filter(({ computed }, index) => !computed || index >= range.fixed);
    const loaded = size - steps.length;
    const condition = sql ? { sql, parameters } : undefined;
    const { entries, found, isCut } = await loadSlice(paged, {
      keys,
      start: 0,
      size: loaded + 1,
      loaded,
      condition,
      more,
      showsRows,
    });
    if (isCut)
      throw cannotWalk(
        `as the server does not sort a text whole. It does up to ${MAX_SORTED_CHARACTERS} characters, if a statement may set max_sort_length. Sort by a shorter column`,
      );
    for (const { entity, firstRow, row } of entries) {
      // A row lies after its own position only if that lost something, and then the walk would never end.
      if (from && order.keys.every((key, index) => from[index] === textAt(row, key, index))) {
        throw cannotWalk(
          'as a value does not come back exactly. Give each column the type that the table has',
        );
      }
      const position = (): Position => order.keys.map((key, index) => textAt(row, key, index));
      steps.push({ entity, firstRow, position });
    }
    if (found > loaded) return { steps, hasMore: true };
  }
  return { steps, hasMore: false };
}

import type { FindOneOptions, ObjectLiteral } from 'typeorm';
import { readMissingViews } from '../../sql/missing-views.js';
import { maxLimitOf, type PaginationDefaults, secretsOf } from '../defaults.js';
import { CursorRefusal, invalidCursor } from '../errors.js';
import { itemsOf, mapperOf, type Mapping } from '../mapping.js';
import { isAbsent, type PageNumber, pageSize } from '../page-numbers.js';
import { sortKeysOf } from '../sort-keys.js';
import { pagedEntities, type PageSource } from '../source.js';
import { type CursorPage, rememberCursors } from './connection.js';
import { decodeCursor, encodeCursor, MAX_CURSOR_LENGTH, type Position } from './cursor-format.js';
import { cursorOrderOf, fits, reversedOrder } from './cursor-order.js';
import { stepsBetween } from './keyset.js';

export interface CursorPaginateOptions<Entity> extends FindOneOptions<Entity>, PaginationDefaults {
  /** How many items to take from the start, or from `after`. 20 unless given. */
  first?: PageNumber;
  after?: string | null;
  /** How many items to take up to the end, or up to `before`. */
  last?: PageNumber;
  before?: string | null;
}

/**
 * Loads the entities after or before a cursor. A page costs the same however deep it lies.
 *
 * @example
 * const { items, pageInfo } = await cursorPaginate(posts, { order: { createdAt: 'DESC' }, first: 20, after });
 */
export function cursorPaginate<Entity extends ObjectLiteral, Item = Entity>(
  source: PageSource<Entity>,
  options: CursorPaginateOptions<Entity> & Mapping<Entity, Item>,
): Promise<CursorPage<Awaited<Item>>>;
export function cursorPaginate<Entity extends ObjectLiteral>(
  source: PageSource<Entity>,
  options?: CursorPaginateOptions<Entity>,
): Promise<CursorPage<Entity>>;
export function cursorPaginate(
  source: unknown,
  options: CursorPaginateOptions<ObjectLiteral> = {},
): Promise<CursorPage<unknown>> {
  return cursorPage(source, options, (option) => option);
}

/** `nameOf` says what to call a cursor in an error. */
export async function cursorPage(
  source: unknown,
  options: CursorPaginateOptions<ObjectLiteral>,
  nameOf: (option: 'after' | 'before') => string,
): Promise<CursorPage<unknown>> {
  const map = mapperOf(options);
  // The caller may change its options while we wait.
  const cursors = { after: options.after, before: options.before };
  const [first, last] = (['first', 'last'] as const).map((name) =>
    isAbsent(options[name]) ? undefined : pageSize(name, options[name], maxLimitOf(options), 0),
  );
  const secrets = secretsOf(options);
  const paged = pagedEntities(source, options);
  const reading = readMissingViews(paged.query);
  if (reading) await reading;
  const order = await cursorOrderOf(paged, sortKeysOf(paged.query));
  const [after, before] = (['after', 'before'] as const).map((name) => {
    if (isAbsent(cursors[name])) return undefined;
    const position = decodeCursor(cursors[name], order.identity, secrets);
    if (position && fits(order, position)) return position;
    throw invalidCursor(nameOf(name), paged.entity.name);
  });

  const goesBack = first === undefined && (last !== undefined || (before !== undefined && !after));
  const size = (goesBack ? last : first) ?? pageSize('first', undefined, maxLimitOf(options));
  const showsRows = map !== undefined;
  const walk = goesBack
    ? {
        order: reversedOrder(order),
        from: before,
        until: after && { order, position: after },
        showsRows,
      }
    : {
        order,
        from: after,
        until: before && { order: reversedOrder(order), position: before },
        showsRows,
      };
  const { steps: found, hasMore } = await stepsBetween(paged, walk, Math.max(size, last ?? 0));
  const exceeds = (count: number): boolean => hasMore || found.length > count;
  const taken = found.slice(0, size);
  if (goesBack) taken.reverse();
  // As Relay has it, `last` cuts what `first` left.
  const steps = taken.slice(Math.max(taken.length - (last ?? Infinity), 0));

  const cursorAt = (position: Position): string => {
    const cursor = encodeCursor(position, order.identity, secrets[0]);
    if (cursor.length <= MAX_CURSOR_LENGTH) return cursor;
    const names = order.keys.map(({ name }) => `"${name}"`).join(', ');
    throw new CursorRefusal(
      paged.entity.name,
      `on ${names}: a row's values need more than ${MAX_CURSOR_LENGTH} characters.`,
    );
  };
  const [start, end] = [steps[0], steps.at(-1)];
  const loaded = steps.filter(({ entity }) => entity);
  const items = await itemsOf(loaded, map);
  const page = {
    items,
    pageInfo: {
      // In the direction that a size is given for, only the rows between the two cursors count.
      hasNextPage: goesBack ? before !== undefined : exceeds(size),
      hasPreviousPage: goesBack || last !== undefined ? exceeds(last ?? size) : after !== undefined,
      startCursor: start ? cursorAt(start.position()) : null,
      endCursor: end ? cursorAt(end.position()) : null,
    },
  };
  // `map` may give two entities the same item, which then only its place tells apart.
  const known = map && new Set(items).size === items.length ? [...items] : [];
  rememberCursors(
    page,
    () =>
      new Map(
        loaded.map(({ entity, position }, index) => [known[index] ?? entity, cursorAt(position())]),
      ),
  );
  return page;
}

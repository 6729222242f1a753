import type { ObjectLiteral } from 'typeorm';
import { invalidArgument } from '../errors.js';

export interface Mapping<Entity, Item> {
  /** Makes the item of each entity. `raw` is the entity's first row, with what `addSelect` named. */
  map: (entity: Entity, raw: ObjectLiteral) => Item;
}

export type Mapper = Mapping<ObjectLiteral, unknown>['map'];

/** The selections by which we find a page. One may hold a column that the entity does not show. */
const OURS = /^(page_(key|at)_\d+|page_sort_length|scope_order_\d+)$/;

export function mapperOf(options: object): Mapper | undefined {
  const { map } = options as { map?: unknown };
  if (map === undefined) return undefined;
  if (typeof map !== 'function') throw invalidArgument('map', 'a function', map);
  return (entity, raw) =>
    (map as Mapper)(
      entity,
      Object.fromEntries(Object.entries(raw).filter(([name]) => !OURS.test(name))),
    );
}

export interface Loaded {
  /** It is missing if its row went away between two statements. */
  readonly entity: ObjectLiteral | undefined;
  readonly firstRow: ObjectLiteral | undefined;
}

export function itemsOf(
  loaded: readonly Loaded[],
  map: Mapper | undefined,
): unknown[] | Promise<unknown[]> {
  if (!map) return loaded.map(({ entity }) => entity).filter(Boolean);
  // As async calls, so that one which throws leaves no earlier promise unheard.
  return Promise.all(
    loaded
      .filter(({ entity }) => entity)
      .map(async ({ entity = {}, firstRow = {} }) => await map(entity, firstRow)),
  );
}

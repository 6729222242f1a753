import type { FindOneOptions, ObjectLiteral } from 'typeorm';
import { entityRows } from '../key-queries.js';
import { itemsOf, mapperOf, type Mapping } from '../mapping.js';
import { loadSlice } from '../slices.js';
import { completed, sortKeysOf, tieBreakers } from '../sort-keys.js';
import { pagedEntities, type PageSource } from '../source.js';
import { answerOfMock, mockedPage } from './mocked-pages.js';
import {
  type CountMode,
  numberedPage,
  type Page,
  type Pageable,
  type PageOptions,
} from './numbered-page.js';

export interface PaginateOptions<Entity, Count extends CountMode = 'exact'>
  extends FindOneOptions<Entity>, PageOptions<Count> {}

/**
 * Loads one numbered page of entities, each with all its joined rows. The source is not changed.
 *
 * @example
 * const { items, meta } = await paginate(builder, { page: 2, limit: 20 });
 */
export function paginate<
  Entity extends ObjectLiteral,
  Count extends CountMode = 'exact',
  Item = Entity,
>(
  source: PageSource<Entity>,
  options: PaginateOptions<Entity, Count> & Mapping<Entity, Item>,
): Promise<Page<Awaited<Item>, Count>>;
export function paginate<Entity extends ObjectLiteral, Count extends CountMode = 'exact'>(
  source: PageSource<Entity>,
  options?: PaginateOptions<Entity, Count>,
): Promise<Page<Entity, Count>>;
export function paginate(
  source: unknown,
  options: PageOptions<CountMode> = {},
): Promise<Page<unknown, CountMode>> {
  return pageOfEntities(source, options);
}

export async function pageOfEntities(
  source: unknown,
  options: PageOptions<CountMode>,
  offset?: number,
): Promise<Page<unknown, CountMode>> {
  const answer = answerOfMock(source);
  if (answer) return mockedPage(answer, options, offset);
  const map = mapperOf(options);
  const paged = pagedEntities(source, options);
  const { query, entity, window } = paged;
  const keys = completed(sortKeysOf(query), (ordering) => tieBreakers(query, entity, ordering));

  const load: Pageable<unknown>['load'] = async (start, size, loaded) => {
    const request = { keys, start, size, loaded, showsRows: map !== undefined };
    const { entries, found, skipped } = await loadSlice(paged, request);
    return { items: await itemsOf(entries, map), found, skipped };
  };
  const countable = (): ReturnType<typeof entityRows> => entityRows(query, entity.primaryColumns);
  return numberedPage({ window, load, countable }, options, offset);
}

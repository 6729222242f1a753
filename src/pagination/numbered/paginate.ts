import type { FindOneOptions, ObjectLiteral } from 'typeorm';
import { entityRows } from '../key-queries.js';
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
export function paginate<Entity extends ObjectLiteral, Count extends CountMode = 'exact'>(
  source: PageSource<Entity>,
  options: PaginateOptions<Entity, Count> = {},
): Promise<Page<Entity, Count>> {
  return pageOfEntities(source, options);
}

export async function pageOfEntities<Entity extends ObjectLiteral, Count extends CountMode>(
  source: PageSource<Entity>,
  options: PaginateOptions<Entity, Count>,
  offset?: number,
): Promise<Page<Entity, Count>> {
  const answer = answerOfMock(source);
  if (answer) return (await mockedPage(answer, options, offset)) as Page<Entity, Count>;
  const paged = pagedEntities(source, options);
  const { query, entity, window } = paged;
  const keys = completed(sortKeysOf(query), (ordering) => tieBreakers(query, entity, ordering));

  const load: Pageable<ObjectLiteral>['load'] = async (start, size, loaded) => {
    const { entries, found, skipped } = await loadSlice(paged, { keys, start, size, loaded });
    return {
      items: entries.flatMap((entry) => (entry.entity ? [entry.entity] : [])),
      found,
      skipped,
    };
  };
  const countable = (): ReturnType<typeof entityRows> => entityRows(query, entity.primaryColumns);
  return (await numberedPage({ window, load, countable }, options, offset)) as Page<Entity, Count>;
}

import { InstanceChecker, type ObjectLiteral, Repository } from 'typeorm';
import { invalidArgument } from '../../errors.js';
import { isMockFunction, isStubbed } from '../../typeorm/test-doubles.js';
import { itemsOf, mapperOf } from '../mapping.js';
import { findOptionsIn } from '../source.js';
import {
  type CountMode,
  type Page,
  pageAround,
  type PageOptions,
  placeOf,
} from './numbered-page.js';

// A unit test's mock has no table to page, so its answer is the page. Anything else that merely has
// these methods is refused, since no filter would reach its rows.

type Answer = (options: object) => unknown;

const methodOf = (source: unknown, name: string): unknown =>
  Object(source) === source ? Reflect.get(source as object, name) : undefined;

/** How to ask the source for its rows and their total, if it is a mock. */
export function answerOfMock(source: unknown): Answer | undefined {
  if (InstanceChecker.isSelectQueryBuilder(source)) return undefined;
  const isRepository = source instanceof Repository;
  if (isRepository && !isStubbed(source)) return undefined;

  const [findAndCount, getManyAndCount, createQueryBuilder] = [
    'findAndCount',
    'getManyAndCount',
    'createQueryBuilder',
  ].map((name) => methodOf(source, name));
  if (isRepository || isMockFunction(findAndCount))
    return (options) => (findAndCount as Answer).call(source, options);
  if (isMockFunction(getManyAndCount)) return () => getManyAndCount.call(source);
  return isMockFunction(createQueryBuilder)
    ? answerOfMock(createQueryBuilder.call(source))
    : undefined;
}

export async function mockedPage(
  answer: Answer,
  options: PageOptions<CountMode>,
  offset?: number,
): Promise<Page<unknown, CountMode>> {
  const place = placeOf(options, offset);
  const result = await answer({ ...findOptionsIn(options), skip: place.start, take: place.limit });
  const [items, total] = Array.isArray(result) ? (result as unknown[]) : [];
  if (!Array.isArray(items) || typeof total !== 'number')
    throw invalidArgument('Pagination', 'a mock whose findAndCount() gives [items, total]', result);
  const hasNextPage = place.start + place.limit < total;
  const loaded = (items as ObjectLiteral[]).map((entity) => ({ entity, firstRow: {} }));
  return pageAround(await itemsOf(loaded, mapperOf(options)), place, {
    hasNextPage,
    totalItems: place.count === 'none' ? undefined : total,
  });
}

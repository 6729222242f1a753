import type { CursorPage } from '../../pagination/cursor/index.js';
import {
  type CountMode,
  linkerOf,
  type Page,
  type PageLinks,
} from '../../pagination/numbered/index.js';
import type { Paging } from './paging.js';

export type AnyPage = Page<unknown, CountMode> | CursorPage<unknown>;

/** Of each link, the parameter that says where its page starts. */
type Starts = Record<keyof PageLinks, readonly [string, string | number] | false>;

function cursorStarts({ pageInfo }: CursorPage<unknown>): Starts {
  const { hasNextPage, hasPreviousPage, startCursor, endCursor } = pageInfo;
  // An empty page has no cursor, and lies at an end of the list.
  return {
    first: ['page[after]', ''],
    previous: hasPreviousPage && ['page[before]', startCursor ?? ''],
    next: hasNextPage && ['page[after]', endCursor ?? ''],
    last: ['page[before]', ''],
  };
}

/** An offset need not be where a numbered page starts. */
function offsetStarts({ meta }: Page<unknown, CountMode>, offset: number): Starts {
  const size = meta.itemsPerPage;
  const at = (start: number): Starts['first'] =>
    start % size === 0 ? ['page[number]', start / size + 1] : ['page[offset]', start];
  return {
    first: at(0),
    previous: meta.hasPreviousPage && at(Math.max(offset - size, 0)),
    next: meta.hasNextPage && at(offset + size),
    last: !!meta.totalPages && at((meta.totalPages - 1) * size),
  };
}

const isPaging = (name: string): boolean => /^\s*(page|limit|offset)\s*($|\[)/.test(name);

/** Checks the route at once. The links keep its other parameters. */
export function linksFor(
  route: unknown,
  paging: Paging,
): ((page: AnyPage) => PageLinks) | undefined {
  const linkWith = linkerOf(route, isPaging);
  if (!linkWith) return undefined;
  return (page) => {
    const starts =
      'pageInfo' in page
        ? cursorStarts(page)
        : offsetStarts(page, 'offset' in paging ? paging.offset : 0);
    const link = (start: Starts['first']): string =>
      start ? linkWith([start, ['page[size]', paging.size]]) : '';
    const { first, previous, next, last } = starts;
    return { first: link(first), previous: link(previous), next: link(next), last: link(last) };
  };
}

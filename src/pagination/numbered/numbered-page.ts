import { invalidArgument } from '../../errors.js';
import { maxLimitOf, type PaginationDefaults } from '../defaults.js';
import { type PageNumber, pageNumber, pageSize } from '../page-numbers.js';
import type { Window } from '../source.js';
import { linkMaker, type LinkOptions, type PageLinks } from './page-urls.js';
import { type Countable, estimatedTotal, exactTotal } from './totals.js';

export type CountMode = 'exact' | 'estimate' | 'none';

export interface PageOptions<Count extends CountMode = 'exact'>
  extends LinkOptions, Pick<PaginationDefaults, 'maxLimit'> {
  /** Counted from 1. */
  page?: PageNumber;
  /** How many items a page has; 20 unless given. */
  limit?: PageNumber;
  /** `estimate` asks the planner for the total, and `none` leaves it out. */
  count?: Count;
}

type Total<Count> = Count extends 'none' ? undefined : number;

export interface Page<Item, Count extends CountMode = 'exact'> {
  items: Item[];
  meta: {
    totalItems: Total<Count>;
    itemCount: number;
    itemsPerPage: number;
    totalPages: Total<Count>;
    currentPage: number;
    hasNextPage: boolean;
    hasPreviousPage: boolean;
    /** Set if the totals are the planner's guess. */
    estimated?: true;
  };
  links?: PageLinks;
}

export interface Pageable<Item> {
  readonly window: Window;
  /** Finds `size` items from `start`, of which the first `loaded` are wanted. `skipped` rows are held by other transactions. */
  readonly load: (
    start: number,
    size: number,
    loaded: number,
  ) => Promise<{ items: Item[]; found: number; skipped?: number | undefined }>;
  readonly countable: () => Countable;
}

/** Which page is asked for. */
interface Place {
  readonly limit: number;
  readonly start: number;
  readonly count: CountMode;
  readonly linkTo: ReturnType<typeof linkMaker>;
}

/** With an `offset` the page starts at that item, and has the number of the page that holds it. */
export function placeOf(options: PageOptions<CountMode>, offset?: number): Place {
  const limit = pageSize('limit', options.limit, maxLimitOf(options));
  const start = offset ?? (pageNumber('page', options.page, limit) - 1) * limit;
  const linkTo = linkMaker(options, limit);
  const count = options.count ?? 'exact';
  if (!['exact', 'estimate', 'none'].includes(count)) {
    throw invalidArgument('count', '"exact", "estimate" or "none"', count);
  }
  return { limit, start, count, linkTo };
}

export async function numberedPage<Item>(
  { window, load, countable }: Pageable<Item>,
  options: PageOptions<CountMode>,
  offset?: number,
): Promise<Page<Item, CountMode>> {
  const place = placeOf(options, offset);
  const { limit, start, count } = place;

  // One more than the page holds shows whether it is the last, and then no count is needed.
  const size = Math.min(limit + 1, window.size - start);
  const {
    items,
    found,
    skipped = 0,
  } = size > 0 ? await load(window.start + start, size, limit) : { items: [], found: 0 };
  const hasNextPage = found > limit;

  const inWindow = (rows: number): number =>
    Math.min(Math.max(rows - skipped - window.start, 0), window.size);
  // Between two statements rows come and go, and a guess may be anything. The page itself is sure.
  const agreeing = (rows: number): number =>
    hasNextPage ? Math.max(inWindow(rows), start + found) : Math.min(inWindow(rows), start);
  let totalItems: number | undefined;
  let guess: number | undefined;
  if (count !== 'none' && !hasNextPage && (found > 0 || start === 0)) {
    totalItems = start + found;
  } else if (count !== 'none') {
    guess = count === 'estimate' ? await estimatedTotal(countable()) : undefined;
    totalItems = agreeing(guess ?? (await exactTotal(countable())));
  }
  return pageAround(items, place, { totalItems, hasNextPage, isGuess: guess !== undefined });
}

export function pageAround<Item>(
  items: Item[],
  { limit, start, linkTo }: Place,
  {
    totalItems,
    hasNextPage,
    isGuess,
  }: { totalItems: number | undefined; hasNextPage: boolean; isGuess?: boolean },
): Page<Item, CountMode> {
  const page = Math.floor(start / limit) + 1;
  const totalPages = totalItems === undefined ? undefined : Math.ceil(totalItems / limit);
  const hasPreviousPage = start > 0;
  return {
    items,
    meta: {
      totalItems,
      itemCount: items.length,
      itemsPerPage: limit,
      totalPages,
      currentPage: page,
      hasNextPage,
      hasPreviousPage,
      ...(isGuess && { estimated: true }),
    },
    ...(linkTo && {
      links: {
        first: linkTo(),
        previous: hasPreviousPage ? linkTo(page - 1) : '',
        next: hasNextPage ? linkTo(page + 1) : '',
        last: totalPages ? linkTo(totalPages) : '',
      },
    }),
  };
}

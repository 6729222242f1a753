import { ScopekitError } from '../../errors.js';
import { shared } from '../../shared-state.js';

export interface PageInfo {
  hasNextPage: boolean;
  hasPreviousPage: boolean;
  startCursor: string | null;
  endCursor: string | null;
}

export interface CursorPage<Item> {
  items: Item[];
  pageInfo: PageInfo;
}

export interface Connection<Node> {
  edges: { node: Node; cursor: string }[];
  pageInfo: PageInfo;
}

type Cursors = () => ReadonlyMap<unknown, string>;

/** Most pages need two cursors, so the others are made when they are asked for. */
const cursorsOf = shared('cursorsOfPages', () => new WeakMap<PageInfo, Cursors>());

export function rememberCursors({ pageInfo }: CursorPage<unknown>, cursors: Cursors): void {
  cursorsOf.set(pageInfo, cursors);
}

/**
 * A cursor page as a Relay connection. Its items may have been mapped one for one.
 *
 * @example
 * const { edges, pageInfo } = toConnection(await posts.cursorPaginate({ first: 20, after }));
 */
export function toConnection<Node>({ items, pageInfo }: CursorPage<Node>): Connection<Node> {
  const cursors = cursorsOf.get(pageInfo)?.();
  const byPlace = cursors?.size === items.length ? [...cursors.values()] : [];
  const edges = items.map((node, index) => {
    const cursor = cursors?.get(node) ?? byPlace[index];
    if (cursor !== undefined) return { node, cursor };
    throw new ScopekitError(
      'INVALID_ARGUMENT',
      'toConnection() takes a page with the pageInfo that cursorPaginate() returned, and its items or one value for each.',
    );
  });
  return { edges, pageInfo };
}

import { invalidArgument } from '../../errors.js';

/** A link is empty where there is no such page. */
export interface PageLinks {
  first: string;
  previous: string;
  next: string;
  last: string;
}

export interface LinkOptions {
  /** A path or a URL, which may have a query string of its own. With it, a page has `links`. */
  route?: string;
  /** The names of the parameters in the links, if not `page` and `limit`. */
  routingLabels?: { pageLabel?: string; limitLabel?: string };
}

/** All but what a URL may hold, and a `%` that begins no escape. */
const UNSAFE = /[^\w\-.~:/?#[\]@!$&()*+,;=%]+|%(?![\da-f]{2})/giu;

function escaped(text: string): string {
  return [...Buffer.from(text)]
    .map((byte) => `%${byte.toString(16).toUpperCase().padStart(2, '0')}`)
    .join('');
}

type Pair = readonly [name: string, value: string | number];

/** Makes links to the route with other parameters in place of those that `isReplaced` names. The rest stay as they are. */
export function linkerOf(
  route: unknown,
  isReplaced: (name: string) => boolean,
): ((own: readonly Pair[]) => string) | undefined {
  if (route === undefined || route === null || route === '') return undefined;
  if (typeof route !== 'string') throw invalidArgument('route', 'a path or a URL as text', route);

  const [, path = '', query = '', fragment = ''] =
    /^([^?#]*)\??([^#]*)(.*)$/s.exec(route.trim().replace(UNSAFE, escaped)) ?? [];
  const kept = query.split('&').filter((pair) => {
    const [name] = new URLSearchParams(pair).keys();
    return name !== undefined && !isReplaced(name);
  });
  return (own) => {
    const pairs = own.map((pair) => pair.map(encodeURIComponent).join('='));
    return `${path}?${[...kept, ...pairs].join('&')}${fragment}`;
  };
}

/** Makes the link to a page, or to the first without a number. */
export function linkMaker(
  { route, routingLabels }: LinkOptions,
  limit: number,
): ((page?: number) => string) | undefined {
  const { pageLabel = 'page', limitLabel = 'limit' } = routingLabels ?? {};
  const linkWith = linkerOf(route, (name) => name === pageLabel || name === limitLabel);
  return (
    linkWith &&
    ((page) => linkWith([...(page ? [[pageLabel, page] as const] : []), [limitLabel, limit]]))
  );
}

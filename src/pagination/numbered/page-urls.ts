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

/** Makes the link to a page, or to the first without a number. The route's other parameters stay as they are. */
export function linkMaker(
  { route, routingLabels }: LinkOptions,
  limit: number,
): ((page?: number) => string) | undefined {
  const given: unknown = route;
  if (given === undefined || given === null || given === '') return undefined;
  if (typeof given !== 'string') throw invalidArgument('route', 'a path or a URL as text', given);

  const { pageLabel = 'page', limitLabel = 'limit' } = routingLabels ?? {};
  const [, path = '', query = '', fragment = ''] =
    /^([^?#]*)\??([^#]*)(.*)$/s.exec(given.trim().replace(UNSAFE, escaped)) ?? [];
  const kept = query.split('&').filter((pair) => {
    const [name] = new URLSearchParams(pair).keys();
    return name !== undefined && name !== pageLabel && name !== limitLabel;
  });
  return (page) => {
    const own = [
      ...(page ? [`${encodeURIComponent(pageLabel)}=${page}`] : []),
      `${encodeURIComponent(limitLabel)}=${limit}`,
    ];
    return `${path}?${[...kept, ...own].join('&')}${fragment}`;
  };
}

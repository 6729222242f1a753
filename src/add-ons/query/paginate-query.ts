import type { ObjectLiteral } from 'typeorm';
import { checkOptions } from '../../options.js';
import { type CursorPage, cursorPage } from '../../pagination/cursor/index.js';
import {
  builderOfRepository,
  CursorRefusal,
  type Mapping,
  type PageSource,
  secretsOf,
} from '../../pagination/index.js';
import {
  answerOfMock,
  type CountMode,
  type Page,
  type PageLinks,
  pageOfEntities,
  type PageOptions,
} from '../../pagination/numbered/index.js';
import { patchSelectQueryBuilder } from '../../patch/index.js';
import { readMissingViews } from '../../sql/missing-views.js';
import { withFindOptions } from '../../typeorm/builder-copies.js';
import type { Select } from '../../typeorm/members.js';
import type { Allowed } from './allowed.js';
import { assertRevealsNothing } from './cursor-secrecy.js';
import { invalidQuery } from './errors.js';
import type { QueryInput } from './input.js';
import { type AnyPage, linksFor } from './links.js';
import type { Paging } from './paging.js';
import { applyRequest, readPaging, readRequest } from './request.js';
import type { RulesFor } from './rules.js';

/** Has `pageInfo` if the request paged by cursor, and `meta` if not. */
export type QueryPage<Entity, Count extends CountMode = 'exact'> =
  | (Page<Entity, Count> & { pageInfo?: undefined })
  | (CursorPage<Entity> & { meta?: undefined; links?: PageLinks });

type QueryPageOptions<Count extends CountMode> = Pick<PageOptions<Count>, 'route' | 'count'>;

function ownBuilder(source: unknown): Select {
  // Eager relations are joined, so that `fields` and `sort` can reach them.
  return (
    builderOfRepository('paginateQuery()', source)?.setFindOptions({
      relationLoadStrategy: 'join',
    }) ?? withFindOptions(source as Select, {})
  );
}

async function pageByCursor(
  builder: Select,
  { size, after, before, name }: Paging & { kind: 'cursor' },
  allowed: Allowed,
  own: object,
): Promise<CursorPage<unknown>> {
  const { cursorSecret } = allowed;
  const end = name === 'page[before]' ? 'last' : 'first';
  const options = { ...own, after, before, cursorSecret, maxLimit: size, [end]: size };
  try {
    if (secretsOf(options).length === 0) assertRevealsNothing(builder, allowed);
    return await cursorPage(builder, options, (option) => `page[${option}]`);
  } catch (error) {
    if (!(error instanceof CursorRefusal)) throw error;
    throw invalidQuery(
      name,
      'cannot page this list, for its order, its groups, its own limit or its lack of a key. Use page[number].',
      error,
    );
  }
}

/**
 * Loads the page that a request asks for, as far as the rules allow it. The source is not changed.
 *
 * @example
 * app.get('/posts', async (req, res) => {
 *   res.json(await paginateQuery(posts, req.query, { filters: ['status'], sort: ['createdAt'] }));
 * });
 */
export function paginateQuery<
  Entity extends ObjectLiteral,
  Item,
  Count extends CountMode = 'exact',
>(
  source: PageSource<Entity>,
  input: QueryInput,
  rules: RulesFor<Entity>,
  options: QueryPageOptions<Count> & Mapping<Entity, Item>,
): Promise<QueryPage<Awaited<Item>, Count>>;
export function paginateQuery<Entity extends ObjectLiteral, Count extends CountMode = 'exact'>(
  source: PageSource<Entity>,
  input: QueryInput,
  rules: RulesFor<Entity>,
  options?: QueryPageOptions<Count>,
): Promise<QueryPage<Entity, Count>>;
export async function paginateQuery(
  source: unknown,
  input: QueryInput,
  rules: unknown,
  options: QueryPageOptions<CountMode> = {},
): Promise<object> {
  patchSelectQueryBuilder();
  const names = ['route', 'count', 'map'];
  checkOptions(options, {
    owner: 'paginateQuery()',
    names,
    code: 'INVALID_ARGUMENT',
    others: 'refuse',
  });
  const { route, ...own } = options;
  const linked = async (paging: Paging, load: () => Promise<AnyPage>): Promise<object> => {
    const linksOf = linksFor(route, paging);
    const page = await load();
    return linksOf ? Object.assign(page, { links: linksOf(page) }) : page;
  };
  const numbered = (from: unknown, paging: Paging & { kind: 'offset' }): Promise<object> =>
    linked(paging, () =>
      pageOfEntities(from, { ...own, limit: paging.size, maxLimit: paging.size }, paging.offset),
    );

  const asked = answerOfMock(source) && readPaging(input, rules);
  if (asked?.kind === 'offset') return numbered(source, asked);
  const builder = ownBuilder(source);
  const reading = readMissingViews(builder);
  if (reading) await reading;
  const request = readRequest('paginateQuery()', builder, input, rules);
  applyRequest(builder, request);
  const { paging, allowed } = request;
  return paging.kind === 'cursor'
    ? linked(paging, () => pageByCursor(builder, paging, allowed, own))
    : numbered(builder, paging);
}

import type { ObjectLiteral } from 'typeorm';
import { cursorOrderOf, type CursorPage, cursorPage } from '../../pagination/cursor/index.js';
import {
  builderOfRepository,
  CursorRefusal,
  pagedEntities,
  type PageSource,
  secretsOf,
  sortKeysOf,
} from '../../pagination/index.js';
import {
  answerOfMock,
  mockedPage,
  type Page,
  pageOfEntities,
} from '../../pagination/numbered/index.js';
import { patchSelectQueryBuilder } from '../../patch/index.js';
import { readMissingViews } from '../../sql/missing-views.js';
import { withFindOptions } from '../../typeorm/builder-copies.js';
import type { Select } from '../../typeorm/members.js';
import type { Allowed } from './allowed.js';
import { invalidQuery } from './errors.js';
import { listedColumns } from './fields.js';
import type { QueryInput } from './input.js';
import { pathsByAlias } from './joins.js';
import type { Paging } from './paging.js';
import { applyRequest, readPaging, readRequest } from './request.js';
import type { RulesFor } from './rules.js';

/** Has `pageInfo` if the request paged by cursor, and `meta` if not. */
export type QueryPage<Entity> =
  (Page<Entity> & { pageInfo?: undefined }) | (CursorPage<Entity> & { meta?: undefined });

function ownBuilder(source: unknown): Select {
  // Eager relations are joined, so that `fields` and `sort` can reach them.
  return (
    builderOfRepository('paginateQuery()', source)?.setFindOptions({
      relationLoadStrategy: 'join',
    }) ?? withFindOptions(source as Select, {})
  );
}

/** Anyone can read the values in a cursor that has no secret. */
function assertRevealsNothing(builder: Select, { entity, fields }: Allowed): void {
  const paged = pagedEntities(builder, {});
  const { query } = paged;
  const paths = pathsByAlias(query);
  const hidden = cursorOrderOf(paged, sortKeysOf(query)).keys.find(({ source }) => {
    if (!source || (source.column.isPrimary && source.column.isSelect)) return false;
    const { alias, column } = source;
    const { metadata } = query.expressionMap.findAliasByName(alias);
    const listed = listedColumns([...fields.values()], metadata, paths.get(alias));
    return listed
      ? !listed.some(({ propertyPath }) => propertyPath === column.propertyPath)
      : !column.isSelect;
  });
  if (hidden)
    throw new CursorRefusal(
      entity.name,
      `on "${hidden.name}", which is select: false or not among the fields. Set a cursorSecret.`,
    );
}

async function pageByCursor(
  builder: Select,
  { size, after, before, name }: Paging & { kind: 'cursor' },
  allowed: Allowed,
): Promise<CursorPage<ObjectLiteral>> {
  const { cursorSecret } = allowed;
  const end = name === 'page[before]' ? 'last' : 'first';
  const options = { after, before, cursorSecret, maxLimit: size, [end]: size };
  try {
    if (secretsOf(options).length === 0) assertRevealsNothing(builder, allowed);
    return await cursorPage(builder, options, (option) => `page[${option}]`);
  } catch (error) {
    if (!(error instanceof CursorRefusal)) throw error;
    throw invalidQuery(
      name,
      'cannot page this list, for its order, its own limit or its lack of a key. Use page[number].',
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
export async function paginateQuery<Entity extends ObjectLiteral>(
  source: PageSource<Entity>,
  input: QueryInput,
  rules: RulesFor<Entity>,
): Promise<QueryPage<Entity>> {
  patchSelectQueryBuilder();
  const answer = answerOfMock(source);
  const asked = answer && readPaging(input, rules);
  if (answer && asked?.kind === 'offset') {
    const options = { limit: asked.size, maxLimit: asked.size };
    return (await mockedPage(answer, options, asked.offset)) as QueryPage<Entity>;
  }
  const builder = ownBuilder(source);
  const reading = readMissingViews(builder);
  if (reading) await reading;
  const request = readRequest('paginateQuery()', builder, input, rules);
  applyRequest(builder, request);
  const { paging } = request;
  const page =
    paging.kind === 'cursor'
      ? await pageByCursor(builder, paging, request.allowed)
      : await pageOfEntities(builder, { limit: paging.size, maxLimit: paging.size }, paging.offset);
  return page as QueryPage<Entity>;
}

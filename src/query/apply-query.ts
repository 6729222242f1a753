import type { ObjectLiteral, SelectQueryBuilder } from 'typeorm';
import { summarizes } from '../pagination/joins.js';
import { pagedEntities } from '../pagination/source.js';
import { patchSelectQueryBuilder } from '../patch/install.js';
import { takeStep } from '../scopes/builder-state.js';
import { narrowedBy } from '../scopes/steps.js';
import type { Select } from '../typeorm/members.js';
import { invalidQuery } from './errors.js';
import type { QueryInput } from './input.js';
import { applyRequest, readRequest, type Request } from './request.js';
import type { RulesFor } from './rules.js';
import { addSortKey } from './sort.js';

function assertTakeable({ sort, allowed }: Request): void {
  const terms = sort.length > 0 ? sort : allowed.defaultSort;
  // TypeORM's `take` would count each entity once for each of its values.
  if (
    terms.some(({ field }) => field.relations.some((step) => step.isOneToMany || step.isManyToMany))
  ) {
    throw invalidQuery('sort', 'is on a list of related rows, which this endpoint cannot page by.');
  }
}

/** Breaks ties by the primary key, as `paginate` does. */
function completeOrder(builder: Select, { allowed }: Request): void {
  if (summarizes(builder)) return;
  const last = Object.values(builder.expressionMap.orderBys).at(-1);
  const descending = (typeof last === 'object' ? last.order : last) === 'DESC';
  for (const column of allowed.entity.primaryColumns) {
    addSortKey(builder, builder.alias, { relations: [], column }, descending);
  }
}

const isOrdered = ({ expressionMap }: Select): boolean =>
  Object.keys(expressionMap.allOrderBys).length > 0;

/**
 * Applies what a request asks for to a builder, and returns that. It sets `skip` and `take` only if
 * the request asks for a page; use `paginateQuery` for a list that must have a limit.
 *
 * @example
 * const total = await applyQuery(posts.createQueryBuilder('p'), req.query, rules).getCount();
 */
export function applyQuery<Entity extends ObjectLiteral>(
  builder: SelectQueryBuilder<Entity>,
  input: QueryInput,
  rules: RulesFor<Entity>,
): SelectQueryBuilder<Entity> {
  patchSelectQueryBuilder();
  const select = builder as Select;
  const request = readRequest('applyQuery()', select, input, rules);
  const { paging } = request;
  if (paging.kind === 'cursor')
    throw invalidQuery(paging.name, 'is not allowed at this endpoint, which has no cursors.');
  if (paging.isAsked) assertTakeable(request);

  applyRequest(select, request);
  if (request.sort.length > 0) completeOrder(select, request);
  if (!paging.isAsked) return builder;
  // As in `paginate`, the page stays inside a limit of the builder or of a scope.
  const { query, window } = pagedEntities(select, {});
  // The key must not come before the order of a scope or of the entity.
  if (Object.keys(select.expressionMap.orderBys).length > 0 || !isOrdered(query))
    completeOrder(select, request);
  const size = Math.min(paging.size, window.size - paging.offset);
  if (size <= 0)
    return takeStep(
      builder,
      narrowedBy('an empty page', (qb) => qb.where('1 = 0')),
    );
  return builder
    .offset()
    .limit()
    .skip(window.start + paging.offset)
    .take(size);
}

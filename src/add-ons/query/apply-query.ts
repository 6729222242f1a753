import type { ObjectLiteral, SelectQueryBuilder } from 'typeorm';
import { pagedEntities } from '../../pagination/index.js';
import { patchSelectQueryBuilder } from '../../patch/index.js';
import { steps, takeStep, updateState } from '../../scopes/choose/index.js';
import type { Select } from '../../typeorm/members.js';
import { invalidQuery } from './errors.js';
import type { QueryInput } from './input.js';
import { isToMany } from './paths.js';
import { applyRequest, readRequest } from './request.js';
import type { RulesFor } from './rules.js';
import { breakTies, cannotTake } from './sort.js';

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
  const terms = request.sort.length > 0 ? request.sort : request.allowed.defaultSort;
  if (paging.isAsked && terms.some(({ field }) => isToMany(field))) throw cannotTake();

  applyRequest(select, request);
  updateState(select, { takesShaped: true });
  if (terms.length > 0 || paging.isAsked) breakTies(select);
  if (!paging.isAsked) return builder;
  // As in `paginate`, the page stays inside a limit of the builder or of a scope.
  const { window } = pagedEntities(select, {});
  const size = Math.min(paging.size, window.size - paging.offset);
  if (size <= 0)
    return takeStep(
      builder,
      steps.narrowedBy('an empty page', (qb) => qb.where('1 = 0')),
    );
  return builder
    .offset()
    .limit()
    .skip(window.start + paging.offset)
    .take(size);
}

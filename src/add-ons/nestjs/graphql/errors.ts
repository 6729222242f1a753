import { types } from 'node:util';
import { ScopekitError } from '../../../errors.js';
import { logger, logMissingTenant, refusalOf } from '../refusals.js';
import { type Info, isSubscription, operationOf } from './operations.js';

/** GraphQL sends an error's `message` and `extensions`. A server masks by the code, so a fault's message stays in the log. */
function forClient(error: unknown, gqlContext: unknown, info: Info): unknown {
  if (!(error instanceof ScopekitError) || 'extensions' in error) return error;
  const refusal = refusalOf(error);
  const place = `${info.parentType.name}.${info.fieldName}`;
  const { logged } = operationOf(gqlContext);
  // Each item of a list fails in the same way.
  if (logged.size < logged.add(`${place} ${error.code}`).size) {
    if (refusal) logMissingTenant(error, place, isSubscription(info) ? 'graphql' : 'context');
    else logger.error(`${place} failed with ${error.code}. ${error.message}`, error.stack);
  }
  const { code, status } = error;
  const told = new ScopekitError(code, refusal?.message ?? 'Internal server error', {
    status,
    cause: error,
  });
  return Object.assign(told, { extensions: { code, statusCode: refusal?.statusCode ?? 500 } });
}

/** A resolver may fail at once, by a promise, or in any item of a list. */
export function withClientErrors(resolve: () => unknown, gqlContext: unknown, info: Info): unknown {
  const fail = (error: unknown): never => {
    throw forClient(error, gqlContext, info);
  };
  const mayFail = (value: unknown): boolean => types.isPromise(value) || value instanceof Error;
  const settled = (result: unknown): unknown => {
    if (typeof result !== 'object') return result;
    if (types.isPromise(result)) return result.then(settled, fail);
    if (Array.isArray(result)) return result.some(mayFail) ? result.map(settled) : result;
    return forClient(result, gqlContext, info);
  };
  try {
    return settled(resolve());
  } catch (error) {
    return fail(error);
  }
}

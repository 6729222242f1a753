import type { EntityMetadata } from 'typeorm';
import { ScopekitError } from '../../errors.js';
import { violation } from '../../violations.js';
import { type Culprit, describe } from '../declare/errors.js';

export function undefinedInScope(culprit: Culprit, what: string): ScopekitError {
  return new ScopekitError(
    'UNDEFINED_IN_SCOPE',
    `${describe(culprit)} has no value for ${what}. Pass the argument or set it with runWithContext(); to match NULL, use IsNull().`,
  );
}

export function unsupportedScope(culprit: Culprit, problem: string): ScopekitError {
  return new ScopekitError('UNSUPPORTED_SCOPE', `${describe(culprit)} ${problem}`);
}

export function missingScopeParameters(): ScopekitError {
  return new ScopekitError(
    'MISSING_SCOPE_PARAMETERS',
    'This query holds the SQL of a scoped builder without the values of its scopes. To run it as raw SQL, use query(...other.getQueryAndParameters()). To paste it into a builder, take other.getQuery() and call setParameters(other.getParameters()) in the same context.',
  );
}

export function pastedInAnotherContext(scope: string, contextKey: string): ScopekitError {
  return new ScopekitError(
    'UNSUPPORTED_QUERY',
    `This query holds a subquery that got its scope "${scope}" in a context with another "${contextKey}". Build the query in the context in which it runs.`,
  );
}

export function readOnly(entity: EntityMetadata, scopeName: string): ScopekitError {
  const message = `${entity.name} can be changed only inside withoutScopes(['${scopeName}'], body).`;
  return violation(new ScopekitError('OUT_OF_SCOPE', message, { status: 403 }));
}

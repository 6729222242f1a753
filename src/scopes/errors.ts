import type { EntityMetadata } from 'typeorm';
import { ScopekitError, show } from '../errors.js';
import type { Relation } from '../typeorm/members.js';
import { nearestName } from './nearest-name.js';

/** A scope as an error names it. */
export interface Culprit {
  readonly entity: { readonly name: string };
  readonly scope: { readonly name: string };
}

function describe({ entity, scope }: Culprit): string {
  return `Scope "${scope.name}" of ${entity.name}`;
}

function suggestion(name: string, known: readonly string[]): string {
  const nearest = nearestName(name, known);
  return nearest === undefined
    ? 'None is declared.'
    : `Did you mean "${nearest}"? Declared: ${known.join(', ')}.`;
}

export function unknownScope(
  owner: string,
  kind: 'named' | 'default',
  name: string,
  known: readonly string[],
  remark = '',
): ScopekitError {
  return new ScopekitError(
    'UNKNOWN_SCOPE',
    `${owner} has no ${kind} scope ${show(name)}. ${remark || suggestion(name, known)}`,
  );
}

export function unknownRelation(entity: EntityMetadata, path: string): ScopekitError {
  const known = entity.relations.map((relation) => relation.propertyPath);
  return new ScopekitError(
    'UNKNOWN_RELATION',
    `${entity.name} has no relation ${show(path)}. ${suggestion(path, known)}`,
  );
}

export function notSoftDeletable(entity: EntityMetadata, call: string): ScopekitError {
  return new ScopekitError(
    'NOT_SOFT_DELETABLE',
    `${call} needs a @DeleteDateColumn(), and ${entity.name} has none.`,
  );
}

export function invalidDeclaration(entityName: string, problem: string): ScopekitError {
  return new ScopekitError('INVALID_DECLARATION', `${entityName}: ${problem}`);
}

export function asyncScope(culprit: Culprit): ScopekitError {
  return new ScopekitError(
    'ASYNC_SCOPE',
    `${describe(culprit)} is asynchronous. Load what it needs first, and pass that as an argument or through runWithContext().`,
  );
}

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

export function ambiguousNull({ entityMetadata, propertyPath }: Relation): ScopekitError {
  return new ScopekitError(
    'AMBIGUOUS_NULL',
    `${entityMetadata.name}.${propertyPath} is null, but the stored row points to one that a scope hides, so the null may only stand for that. To keep the link, write the loaded entity itself or leave the property out. To remove it, use update() with that property alone, or relation().set(null).`,
  );
}

export function readOnly(entity: EntityMetadata, scopeName: string): ScopekitError {
  const message = `${entity.name} can be changed only inside withoutScopes(['${scopeName}'], body).`;
  return new ScopekitError('OUT_OF_SCOPE', message, { status: 403 });
}

export function twoCopies(problem: string): ScopekitError {
  return new ScopekitError(
    'UNSUPPORTED_TYPEORM',
    `${problem} Make them one copy. In a workspace, give every package the same versions of typeorm and of its drivers. In a bundle, inline both typeorm and typeorm-scopekit, or keep "typeorm" and "typeorm/*" external.`,
  );
}

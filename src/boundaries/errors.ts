import type { EntityMetadata } from 'typeorm';
import { ScopekitError } from '../errors.js';
import type { Choices } from '../scopes/choose/index.js';
import { outOfScope } from '../scopes/declare/index.js';
import { levelsOf } from './tenant/levels.js';

export function rowOutOfScope(entity: EntityMetadata, scopes: readonly string[]): ScopekitError {
  return outOfScope(`A given key of ${entity.name} is outside the current scope.`, scopes);
}

export function linkOutOfScope(
  link: string,
  target: EntityMetadata,
  scopes: readonly string[],
  isDeferrable: boolean,
  choices: Choices | undefined,
): ScopekitError {
  const deferred = isDeferrable
    ? ` Its foreign key is deferrable, but a boundary is checked at once and never deferred: write the ${target.name} first, or both in one save().`
    : '';
  const isShared = choices?.access === 'update' && levelsOf(target).some(({ shared }) => shared);
  const shared = isShared ? ', or to a shared one, which only admin code may add to' : '';
  return outOfScope(
    `${link} refers to no ${target.name} in the current scope${shared}.${deferred}`,
    scopes,
  );
}

export function sharedLinkOutOfScope(
  junction: EntityMetadata,
  scopes: readonly string[],
): ScopekitError {
  return outOfScope(
    `This write would change the links of a shared row in ${junction.name}.`,
    scopes,
  );
}

export function failsCheck(entity: EntityMetadata, scopes: readonly string[]): ScopekitError {
  return outOfScope(`This write would leave a ${entity.name} outside the current scope.`, scopes);
}

export function cascadesOutOfScope(
  entity: EntityMetadata,
  reached: EntityMetadata,
  scopes: readonly string[],
): ScopekitError {
  return outOfScope(
    `Deleting this ${entity.name} would make the database delete or change rows of ${reached.name} beyond the current scope.`,
    scopes,
  );
}

export function clearOutOfScope(entity: EntityMetadata, scopes: readonly string[]): ScopekitError {
  return outOfScope(
    `clear() would empty the table of ${entity.name} beyond the current scope. Use a delete instead.`,
    scopes,
  );
}

export function cannotGuard(entity: EntityMetadata, what: string, remedy: string): ScopekitError {
  return new ScopekitError(
    'UNSUPPORTED_QUERY',
    `The required scopes cannot guard this write to ${entity.name}: ${what}. ${remedy}`,
  );
}

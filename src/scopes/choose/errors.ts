import type { EntityMetadata } from 'typeorm';
import { ScopekitError, show } from '../../errors.js';
import { nearestName } from '../../nearest-name.js';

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
    `${call} needs a @DeleteDateColumn() or a @DeleteMarker, and ${entity.name} has none.`,
  );
}

import { ScopekitError } from '../../errors.js';
import type { Relation } from '../../typeorm/members.js';

export function ambiguousNull({ entityMetadata, propertyPath }: Relation): ScopekitError {
  return new ScopekitError(
    'AMBIGUOUS_NULL',
    `${entityMetadata.name}.${propertyPath} is null, but the stored row points to one that a scope hides, so the null may only stand for that. To keep the link, write the loaded entity itself or leave the property out. To remove it, use update() with that property alone.`,
  );
}

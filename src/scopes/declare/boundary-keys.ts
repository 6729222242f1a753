import type { EntityMetadata } from 'typeorm';
import { type Column, referencedBy, tableRootOf } from '../../typeorm/members.js';
import { perEntity } from '../../typeorm/metadata/registry.js';
import { isJunction } from '../../typeorm/metadata/relations.js';
import { scopesOf } from './entity-scopes.js';

/** A foreign key to a table that has a required scope. */
export interface Link {
  /** The relation's path, or a side of a junction table. The choices for `target` are under it. */
  readonly path: string;
  readonly columns: readonly Column[];
  readonly target: EntityMetadata;
  readonly referenced: readonly Column[];
}

export function hasBoundary(entity: EntityMetadata): boolean {
  return scopesOf(tableRootOf(entity)).defaults.some(({ scope }) => scope.required);
}

function link(path: string, columns: Column[], target?: EntityMetadata): Link[] {
  const referenced = referencedBy(columns);
  target ??= referenced[0]?.entityMetadata;
  return target && hasBoundary(target) ? [{ path, columns, target, referenced }] : [];
}

export const linksOf = perEntity((entity): readonly Link[] => {
  if (isJunction(entity)) {
    return [
      ...link('owner', [...entity.ownerColumns, ...entity.ancestorColumns]),
      ...link('inverse', [...entity.inverseColumns, ...entity.descendantColumns]),
    ];
  }
  return entity.relationsWithJoinColumns.flatMap((relation) =>
    link(relation.propertyPath, relation.joinColumns, relation.inverseEntityMetadata),
  );
});

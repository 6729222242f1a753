import type { EntityMetadata } from 'typeorm';
import type { Column } from '../../typeorm/members.js';
import { type Declarable, invalidDeclaration, Registry } from '../../typeorm/metadata/registry.js';
import type { MarkerOptions } from './marker-kinds.js';

export type Declaration =
  | { readonly kind: 'cascade' | 'restrict'; readonly property: string }
  | { readonly kind: 'marker'; readonly property: string; readonly options: MarkerOptions }
  | { readonly kind: 'deletedBy'; readonly property: string; readonly from: string }
  | {
      readonly kind: 'unique';
      readonly properties: readonly string[];
      readonly name?: string | undefined;
    };

export const softDeleteRegistry = new Registry<Declaration>('softDelete');

/** Each with the path of the embedded class that it was made in. */
export function declarationsOn(
  entity: EntityMetadata,
): { declaration: Declaration; prefix: string }[] {
  const on = (target: Declarable, prefix: string): ReturnType<typeof declarationsOn> =>
    softDeleteRegistry.on(target).map((declaration) => ({ declaration, prefix }));
  const found = softDeleteRegistry.lineageOf(entity).flatMap((target) => on(target, ''));
  for (const { type, propertyPath } of entity.allEmbeddeds) {
    for (
      let holder: unknown = type;
      typeof holder === 'function';
      holder = Object.getPrototypeOf(holder)
    ) {
      found.push(...on(holder, `${propertyPath}.`));
    }
  }
  return found;
}

export function columnsAt(entity: EntityMetadata, path: string, decorator: string): Column[] {
  const relation = entity.findRelationWithPropertyPath(path);
  const columns = relation?.isWithJoinColumn
    ? relation.joinColumns
    : entity.columns.filter((column) => column.propertyPath === path && !column.isVirtualProperty);
  if (columns.length > 0) return relation ? columns : columns.slice(0, 1);
  throw invalidDeclaration(entity.name, `${decorator} names "${path}", which is no column.`);
}

import type { EntityMetadata } from 'typeorm';
import { type Column, dataSourceOf, type Relation, tableRootOf } from '../../typeorm/members.js';
import { subclassesInTable } from '../../typeorm/metadata/inheritance.js';
import {
  type Declarable,
  invalidDeclaration,
  perEntity,
  Registry,
} from '../../typeorm/metadata/registry.js';
import { scopesOf } from './entity-scopes.js';

export type Declaration =
  | { readonly kind: 'cascade'; readonly property: string }
  | { readonly kind: 'deletedBy'; readonly property: string; readonly from: string }
  | {
      readonly kind: 'unique';
      readonly properties: readonly string[];
      readonly name?: string | undefined;
    };

export interface LiveUnique {
  readonly properties: readonly string[];
  readonly columns: readonly Column[];
  readonly name: string | undefined;
}

/** What an entity declares about soft delete, with its names looked up. */
export interface SoftDeletion {
  readonly cascades: readonly Relation[];
  readonly deletedBy: readonly { readonly column: Column; readonly from: string }[];
  readonly uniques: readonly LiveUnique[];
  readonly declared: boolean;
}

export const softDeleteRegistry = new Registry<Declaration>('softDelete');

/** Each with the path of the embedded class that it was made in. */
function declarationsOn(entity: EntityMetadata): { declaration: Declaration; prefix: string }[] {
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

function columnsAt(entity: EntityMetadata, path: string, decorator: string): Column[] {
  const relation = entity.findRelationWithPropertyPath(path);
  const columns = relation?.isWithJoinColumn
    ? relation.joinColumns
    : entity.columns.filter((column) => column.propertyPath === path && !column.isVirtualProperty);
  if (columns.length > 0) return relation ? columns : columns.slice(0, 1);
  throw invalidDeclaration(entity.name, `${decorator} names "${path}", which is no column.`);
}

function cascadeAt(entity: EntityMetadata, path: string): Relation {
  const relation = entity.findRelationWithPropertyPath(path);
  const problem = (text: string): Error =>
    invalidDeclaration(entity.name, `@CascadeSoftDelete() on "${path}" ${text}`);
  if (!relation?.isOneToMany && !relation?.isOneToOne) {
    throw problem('needs a one-to-many or a one-to-one relation.');
  }
  if (!(relation.isWithJoinColumn || relation.inverseRelation?.isWithJoinColumn)) {
    throw problem('needs a join column on one side of the relation.');
  }
  for (const side of [entity, relation.inverseEntityMetadata]) {
    if (!side.deleteDateColumn) throw problem(`needs a @DeleteDateColumn() on ${side.name}.`);
  }
  return relation;
}

export const softDeletionOf = perEntity((entity): SoftDeletion => {
  const result = {
    cascades: [] as Relation[],
    deletedBy: [] as SoftDeletion['deletedBy'][number][],
    uniques: [] as LiveUnique[],
  };
  const found = declarationsOn(entity);
  for (const { declaration, prefix } of found) {
    if (declaration.kind === 'cascade') {
      result.cascades.push(cascadeAt(entity, prefix + declaration.property));
      continue;
    }
    const decorator = declaration.kind === 'unique' ? '@UniqueAmongLive' : '@DeletedByColumn';
    if (!entity.deleteDateColumn) {
      throw invalidDeclaration(entity.name, `${decorator} needs a @DeleteDateColumn().`);
    }
    if (declaration.kind === 'unique') {
      const properties = declaration.properties.map((property) => prefix + property);
      const columns = properties.flatMap((path) => columnsAt(entity, path, decorator));
      result.uniques.push({ properties, columns, name: declaration.name });
    } else {
      const [column] = columnsAt(entity, prefix + declaration.property, decorator);
      if (column) result.deletedBy.push({ column, from: declaration.from });
    }
  }
  return { ...result, declared: found.length > 0 };
});

/** The declarations of all the classes in an entity's table, each once. */
export function declaredInTable<Item>(
  root: EntityMetadata,
  pick: (declared: SoftDeletion) => readonly Item[],
  identity: (item: Item) => string,
): Item[] {
  const classes = [root, ...subclassesInTable(root)];
  const items = classes.flatMap((entity) => pick(softDeletionOf(entity)));
  return [...new Map(items.map((item) => [identity(item), item])).values()];
}

/** The tables at either end of a cascade, among all of a data source. */
const cascadingTables = perEntity((anyEntity): ReadonlySet<EntityMetadata> => {
  const ends = dataSourceOf(anyEntity).entityMetadatas.flatMap((entity) =>
    softDeletionOf(entity).cascades.flatMap((relation) => [entity, relation.inverseEntityMetadata]),
  );
  return new Set(ends.map(tableRootOf));
});

/** An entity that does not is left to TypeORM as it is. */
export function declaresAnything(entity: EntityMetadata): boolean {
  if (scopesOf(entity).declared || softDeletionOf(entity).declared) return true;
  const [first = entity] = dataSourceOf(entity).entityMetadatas;
  return cascadingTables(first).has(tableRootOf(entity));
}

import type { EntityMetadata } from 'typeorm';
import { type Column, dataSourceOf, type Relation, tableRootOf } from '../../typeorm/members.js';
import { subclassesInTable } from '../../typeorm/metadata/inheritance.js';
import { firstBeside, invalidDeclaration, perEntity } from '../../typeorm/metadata/registry.js';
import { scopesOf } from './entity-scopes.js';
import { markerOf } from './markers.js';
import { columnsAt, declarationsOn } from './soft-declarations.js';

export interface LiveUnique {
  readonly properties: readonly string[];
  readonly columns: readonly Column[];
  readonly name: string | undefined;
}

/** What an entity declares about soft delete, with its names looked up. */
export interface SoftDeletion {
  readonly cascades: readonly Relation[];
  readonly restrictions: readonly Relation[];
  readonly deletedBy: readonly { readonly column: Column; readonly from: string }[];
  readonly uniques: readonly LiveUnique[];
  readonly declared: boolean;
}

const A_MARKER = 'a @DeleteDateColumn() or a @DeleteMarker';

function relationAt(entity: EntityMetadata, path: string, kind: 'cascade' | 'restrict'): Relation {
  const relation = entity.findRelationWithPropertyPath(path);
  const decorator = kind === 'cascade' ? '@CascadeSoftDelete()' : '@RestrictSoftDelete()';
  const problem = (text: string): Error =>
    invalidDeclaration(entity.name, `${decorator} on "${path}" ${text}`);
  if (!relation?.isOneToMany && !relation?.isOneToOne) {
    const remedy = relation?.isManyToOne ? " Put it on the parent's side." : '';
    throw problem(`needs a one-to-many or a one-to-one relation.${remedy}`);
  }
  if (!(relation.isWithJoinColumn || relation.inverseRelation?.isWithJoinColumn)) {
    throw problem('needs a join column on one side of the relation.');
  }
  if (kind === 'restrict' && relation.isWithJoinColumn)
    throw problem('needs the join column on the other side, as the child points to its parent.');
  for (const side of kind === 'cascade' ? [entity, relation.inverseEntityMetadata] : [entity]) {
    if (!markerOf(side)) throw problem(`needs ${A_MARKER} on ${side.name}.`);
  }
  return relation;
}

export const softDeletionOf = perEntity((entity): SoftDeletion => {
  const result = {
    cascades: [] as Relation[],
    restrictions: [] as Relation[],
    deletedBy: [] as SoftDeletion['deletedBy'][number][],
    uniques: [] as LiveUnique[],
  };
  const found = declarationsOn(entity);
  for (const { declaration, prefix } of found) {
    if (declaration.kind === 'marker') continue;
    if (declaration.kind !== 'unique' && declaration.kind !== 'deletedBy') {
      const { kind, property } = declaration;
      const list = kind === 'cascade' ? result.cascades : result.restrictions;
      list.push(relationAt(entity, prefix + property, kind));
      continue;
    }
    const decorator = declaration.kind === 'unique' ? '@UniqueAmongLive' : '@DeletedByColumn';
    if (!markerOf(entity)) throw invalidDeclaration(entity.name, `${decorator} needs ${A_MARKER}.`);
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

/** The tables at either end of a cascade or a restriction, among all of a data source. */
const cascadingTables = perEntity((anyEntity): ReadonlySet<EntityMetadata> => {
  const ends = dataSourceOf(anyEntity).entityMetadatas.flatMap((entity) => {
    const { cascades, restrictions } = softDeletionOf(entity);
    return [...cascades, ...restrictions].flatMap((one) => [entity, one.inverseEntityMetadata]);
  });
  return new Set(ends.map(tableRootOf));
});

/** An entity that does not is left to TypeORM as it is. */
export function declaresAnything(entity: EntityMetadata): boolean {
  if (scopesOf(entity).declared || softDeletionOf(entity).declared) return true;
  return cascadingTables(firstBeside(entity)).has(tableRootOf(entity));
}

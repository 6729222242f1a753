import type { EntityMetadata } from 'typeorm';
import type { ExpressionMap, Relation, Select } from './members.js';

/** Ids or a count of a relation, which TypeORM fetches with a builder of its own making. */
export interface SideLoad {
  readonly relation: Relation;
  readonly parentAlias: string;
  queryBuilderFactory?: ((builder: Select) => Select) | undefined;
}

/** Relation counts exist on TypeORM 0.3 only. */
interface SideLoadLists {
  relationIdAttributes: SideLoad[];
  relationCountAttributes?: SideLoad[];
}

export function sideLoadListsOf(map: ExpressionMap): SideLoad[][] {
  const { relationIdAttributes, relationCountAttributes } = map as unknown as SideLoadLists;
  return relationCountAttributes
    ? [relationIdAttributes, relationCountAttributes]
    : [relationIdAttributes];
}

/** Gives `map` lists of its own, which hold the side loads of all the `sources`. */
export function gatherSideLoads(map: ExpressionMap, sources: readonly ExpressionMap[]): void {
  const lists = map as unknown as SideLoadLists;
  const from = sources as unknown as readonly SideLoadLists[];
  lists.relationIdAttributes = from.flatMap((source) => source.relationIdAttributes);
  lists.relationCountAttributes &&= from.flatMap((source) => source.relationCountAttributes ?? []);
}

export function declaresSideLoads(entity: EntityMetadata): boolean {
  const { relationCounts } = entity as { relationCounts?: unknown[] };
  return entity.relationIds.length > 0 || Boolean(relationCounts?.length);
}

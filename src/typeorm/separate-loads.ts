import type { FindOneOptions, ObjectLiteral } from 'typeorm';
import type { Relation, Select } from './members.js';

/** What a builder keeps of its find options, outside its expression map. */
export interface FindMembers {
  findOptions: FindOneOptions<ObjectLiteral>;
  relationMetadatas: Relation[];
}

const membersOf = (builder: Select): FindMembers => builder as unknown as FindMembers;

/** The relations that will be loaded by queries of their own. */
export function separatelyLoadedRelations(builder: Select): readonly Relation[] {
  return membersOf(builder).relationMetadatas;
}

/** Gives a working copy a list of its own, with a stand-in for each of those relations. */
export function mapSeparateLoads(query: Select, standIn: (relation: Relation) => Relation): void {
  membersOf(query).relationMetadatas = separatelyLoadedRelations(query).map(standIn);
}

/** Whether the `select` option names something of the relation at this path. 0.3 also takes a list of paths. */
export function choosesColumnsAt(builder: Select, path: string): boolean {
  const select: unknown = membersOf(builder).findOptions.select;
  if (Array.isArray(select)) return select.some((name) => String(name).startsWith(`${path}.`));
  const chosen = path
    .split('.')
    .reduce((holder, name): unknown => (holder as ObjectLiteral | undefined)?.[name], select);
  return typeof chosen === 'object' && chosen !== null;
}

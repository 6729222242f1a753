import { noteAddedJoins } from '../../scopes/choose/index.js';
import { copyJoin } from '../../typeorm/builder-copies.js';
import type { Join, Relation, Select } from '../../typeorm/members.js';

const PREFIX = 'query_join_';

export function selectsFrom({ expressionMap }: Select, alias: string): boolean {
  return expressionMap.selects.some(
    ({ selection, aliasName }) =>
      !aliasName && (selection === alias || selection.startsWith(`${alias}.`)),
  );
}

function joinsOf(builder: Select, parent: string, { propertyPath }: Relation): Join[] {
  return builder.expressionMap.joinAttributes.filter(
    (join) => join.entityOrProperty === `${parent}.${propertyPath}` && !join.mapToProperty,
  );
}

function loadingJoin(builder: Select, parent: string, relation: Relation): string | undefined {
  return joinsOf(builder, parent, relation).findLast(({ alias }) =>
    selectsFrom(builder, alias.name),
  )?.alias.name;
}

/** The relations that lead from the builder's entity to each alias, as `comments.author`. */
export function pathsByAlias(builder: Select): Map<string, string> {
  const paths = new Map([[builder.alias, '']]);
  for (const { alias, relation, parentAlias } of builder.expressionMap.joinAttributes) {
    const parent = paths.get(parentAlias ?? '');
    if (relation && parent !== undefined)
      paths.set(alias.name, `${parent && `${parent}.`}${relation.propertyPath}`);
  }
  return paths;
}

/**
 * Joins relations, and returns the last alias. What the builder loads already stays as it loads it,
 * so that a request cannot get more rows or columns of it by asking for it again.
 */
export function joinPath(
  builder: Select,
  relations: readonly Relation[],
  purpose: 'load' | 'sort',
): string {
  return relations.reduce((parent, relation) => {
    const ours = joinsOf(builder, parent, relation).find(({ alias }) =>
      alias.name.startsWith(PREFIX),
    );
    const known =
      loadingJoin(builder, parent, relation) ?? (purpose === 'sort' ? ours?.alias.name : undefined);
    if (known) return known;
    const alias = `${PREFIX}${builder.expressionMap.aliases.length}`;
    builder.leftJoin(`${parent}.${relation.propertyPath}`, alias);
    noteAddedJoins(builder, [alias]);
    if (purpose === 'load') builder.addSelect(alias);
    return alias;
  }, builder.alias);
}

/** A join remembers whether it is selected. */
export function refreshJoins({ expressionMap: map }: Select): void {
  map.joinAttributes = map.joinAttributes.map((join) => copyJoin(join, map));
}

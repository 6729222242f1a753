import { allOf, keyMatches } from '../../sql/conditions.js';
import { copyJoin } from '../../typeorm/builder-copies.js';
import { type Builder, escapedTable, type Join, type Relation } from '../../typeorm/members.js';
import { junctionOf } from '../../typeorm/metadata/relations.js';
import { stateOf } from '../choose/builder-state.js';
import { type Choices, noChoices, relationChoices } from '../choose/choices.js';
import type { NotedJoin } from './builder-notes.js';
import { deletionTest, type Rendering } from './rendering.js';
import { assertReadable, restOfLink } from './wider-keys.js';

/**
 * Puts each joined entity's row filter into its ON. `choicesByAlias` starts with the roots and
 * gains the joined aliases.
 */
export function scopeJoins(
  rendering: Rendering,
  builder: Builder,
  choicesByAlias: Map<string, Choices>,
  options: { place?: string; needsExactRows: (alias: string) => boolean },
): void {
  const map = builder.expressionMap;
  const loosened = new Set<string | undefined>();

  map.joinAttributes = map.joinAttributes.map((original: NotedJoin, index) => {
    const join = copyJoin(original, map);
    const { metadata: entity, relation } = join;
    const alias = join.alias.name;
    if (!entity || join.alias.subQuery) return join;

    assertReadable(entity);
    const choices = choicesOfJoin(builder, join, choicesByAlias);
    if (choices) choicesByAlias.set(alias, choices);

    const place = options.place ? `${options.place}_${index}` : `${choices?.id ?? 0}`;
    const { conditions, deleted } = rendering.rowFilter(rendering, {
      entity,
      alias,
      choices,
      place,
    });
    const otherwise =
      join.scopekitCondition === undefined || rendering.seesDeleted ? 'any' : 'live';
    const filter = allOf([
      ...conditions,
      ...(relation && join.parentAlias
        ? restOfLink(builder, relation, join.parentAlias, alias)
        : []),
      deletionTest(entity, alias, deleted, otherwise),
    ]);
    const own = join.scopekitCondition ?? join.condition;
    if (own) join.scopekitNarrowed = true;
    join.condition = own && filter ? `(${own}) AND ${filter}` : own || filter;

    if (join.scopekitImplicit && (filter || loosened.has(join.parentAlias))) {
      join.direction = 'LEFT';
      loosened.add(alias);
    }
    if (
      filter &&
      relation?.isManyToMany &&
      join.direction === 'LEFT' &&
      options.needsExactRows(alias)
    ) {
      join.scopekitJunctionCondition = linksToVisibleRow(builder, join, relation, filter);
    }
    return join;
  });
}

function choicesOfJoin(
  builder: Builder,
  join: NotedJoin,
  choicesByAlias: ReadonlyMap<string, Choices>,
): Choices | undefined {
  const { relation, parentAlias, metadata } = join;
  if (relation && parentAlias) return relationChoices(choicesByAlias.get(parentAlias), relation);
  if (!metadata) return undefined;
  if (join.scopekitTreeStart) return { ...noChoices(metadata), lifts: 'ordinary' };
  return stateOf(builder)?.joinsOwners?.(metadata);
}

/** Without this, each link to a hidden row leaves a row of NULLs, and `tag.id IS NULL` finds it. */
function linksToVisibleRow(
  builder: Builder,
  join: Join,
  relation: Relation,
  filter: string,
): string {
  const alias = join.alias.name;
  const table = `${escapedTable(builder, relation.inverseEntityMetadata)} ${builder.escape(alias)}`;
  const linked = keyMatches(builder, join.junctionAlias, junctionOf(relation).toRelated, alias);
  return `EXISTS (SELECT 1 FROM ${table} WHERE ${linked} AND ${filter})`;
}

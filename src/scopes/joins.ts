import { copyJoin } from '../typeorm/copies.js';
import {
  type Builder,
  escapedColumn,
  escapedTable,
  type Join,
  type Relation,
} from '../typeorm/members.js';
import { stateOf } from './builder-state.js';
import { type Choices, everyRow, noChoices, relationChoices } from './choices.js';
import { allOf, deletionTest, type Rendering } from './conditions.js';

/** A join with our notes. They have string keys because TypeORM's `clone()` copies only those. */
export type NotedJoin = Join & {
  /** Set if TypeORM appended its not-deleted test to `condition`: the caller's part alone. */
  scopekitCondition?: string;
  /** It had a condition before the scopes added theirs. */
  scopekitNarrowed?: boolean;
  /** TypeORM chose INNER by itself, trusting that the related row is always there. */
  scopekitImplicit?: boolean;
  /** The join only finds the node that a tree query starts from. */
  scopekitTreeStart?: boolean;
  /** Goes into the ON of a many-to-many's junction table. */
  scopekitJunctionCondition?: string;
};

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
    const filter = allOf([...conditions, deletionTest(entity, alias, deleted, otherwise)]);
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
  return stateOf(builder)?.joinsOwners ? everyRow(metadata) : undefined;
}

/** The columns of a many-to-many's junction table that point to each side of `relation`. */
export function junctionOf(relation: Relation): {
  entity: NonNullable<Relation['junctionEntityMetadata']>;
  toOwner: Relation['joinColumns'];
  toRelated: Relation['joinColumns'];
} {
  const entity = relation.junctionEntityMetadata as NonNullable<Relation['junctionEntityMetadata']>;
  return relation.isOwning
    ? { entity, toOwner: entity.ownerColumns, toRelated: entity.inverseColumns }
    : { entity, toOwner: entity.inverseColumns, toRelated: entity.ownerColumns };
}

/** `alias.column = other.referencedColumn` for each column of a foreign key. */
export function keyMatches(
  builder: Builder,
  alias: string,
  columns: Relation['joinColumns'],
  other: string,
): string {
  return columns
    .map((column) => {
      const referenced = escapedColumn(builder, other, column.referencedColumn ?? column);
      return `${escapedColumn(builder, alias, column)} = ${referenced}`;
    })
    .join(' AND ');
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

import type { Join, Relation } from '../../typeorm/members.js';
import { mentions } from '../filter/alias-names.js';
import type { NotedJoin } from '../filter/builder-notes.js';

/** The relations that the joins of scopes may load in part: by their own condition, by `where`, or by a join below. */
export function trimmedRelations(joins: readonly Join[], where: string): Set<Relation> {
  const trims = ({ alias: { name }, scopekitNarrowed }: NotedJoin, index: number): boolean =>
    scopekitNarrowed === true ||
    mentions(where, name) ||
    joins.some(
      (below, at) =>
        at > index &&
        (below.parentAlias === name || mentions(below.condition ?? '', name)) &&
        (below.direction === 'INNER' || trims(below, at)),
    );
  return new Set(
    joins
      .filter((join, index) => join.isSelected && trims(join, index))
      .flatMap(({ relation }) => relation ?? []),
  );
}

import type { EntityMetadata } from 'typeorm';
import { allOf, keyMatches } from '../../sql/conditions.js';
import { escapedTable, resolveProperties } from '../../typeorm/members.js';
import { isJunction } from '../../typeorm/metadata/relations.js';
import { byKey, type Choices, noChoices } from '../choose/choices.js';
import { type Link, linksOf } from '../declare/boundary-keys.js';
import type { Rendering } from './rendering.js';
import { builderFor } from './scope-builder.js';

export function isBoundedJunction(entity: EntityMetadata): boolean {
  return isJunction(entity) && linksOf(entity).length > 0;
}

export function junctionChoices(
  junction: EntityMetadata,
  forEnd: (end: Link) => Choices | undefined,
): Choices {
  const ends = linksOf(junction).map((end) => [end.path, byKey(end.target, forEnd(end))] as const);
  return { ...noChoices(junction), relations: new Map(ends) };
}

/** A row of a junction table counts if the required scopes let the rows at both its ends pass. */
export function junctionConditions(
  rendering: Rendering,
  junction: EntityMetadata,
  alias: string,
  choices: Choices | undefined,
): string[] {
  if (!isJunction(junction) || choices?.lifts === 'all') return [];
  return linksOf(junction).flatMap(({ path, columns, target }) => {
    const end = `scope_${path}`;
    const { conditions } = rendering.rowFilter(rendering, {
      entity: target,
      alias: end,
      choices: byKey(target, choices?.relations.get(path)),
      place: path,
    });
    if (conditions.length === 0) return [];
    const query = builderFor(rendering.host, target, end);
    const where = allOf([keyMatches(query, alias, [...columns], end), ...conditions]);
    const from = `${escapedTable(query, target)} ${query.escape(end)}`;
    return `EXISTS (SELECT 1 FROM ${from} WHERE ${resolveProperties(query, where)})`;
  });
}

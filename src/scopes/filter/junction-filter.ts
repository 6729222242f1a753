import type { EntityMetadata } from 'typeorm';
import { allOf, keyMatches } from '../../sql/conditions.js';
import { escapedTable, resolveProperties, tableRootOf } from '../../typeorm/members.js';
import { isJunction } from '../../typeorm/metadata/relations.js';
import { byKey, type Choices, forAccess, noChoices } from '../choose/choices.js';
import { type Link, linksOf } from '../declare/boundary-keys.js';
import type { Access, Tenancy } from '../declare/definitions.js';
import { scopesOf } from '../declare/entity-scopes.js';
import { isPoliced, noteAllLifted } from './lift-notes.js';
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

function tenanciesAt({ target }: Link): Tenancy[] {
  return scopesOf(tableRootOf(target)).defaults.flatMap(({ scope }) => scope.tenancy ?? []);
}

/** Whether the rows at one of its ends get their tenants from these links. */
export function grantsTenants(junction: EntityMetadata): boolean {
  return linksOf(junction).some((end) =>
    tenanciesAt(end).some(
      ({ parent, property }) =>
        parent &&
        end.target.findRelationWithPropertyPath(property)?.junctionEntityMetadata === junction,
    ),
  );
}

/** Whether some links that a tenant sees may be for admin code alone to write. */
export function hasSharedLinks(junction: EntityMetadata): boolean {
  if (junction.tableType !== 'junction') return false;
  const shared = linksOf(junction).filter((end) => tenanciesAt(end).some(({ shared }) => shared));
  return shared.some(({ path }) => path === 'owner' || grantsTenants(junction));
}

/**
 * A row of a junction table counts if the required scopes let the rows at both its ends pass. A link
 * of a shared row is shared too, unless it leads to a row of the tenant's own.
 */
export function junctionConditions(
  rendering: Rendering,
  junction: EntityMetadata,
  alias: string,
  choices: Choices | undefined,
  access: Access = 'read',
): string[] {
  if (!isJunction(junction)) return [];
  if (choices?.lifts === 'all') {
    if (isPoliced(rendering.host)) noteAllLifted(rendering.parameters);
    return [];
  }
  const ends = (asked: Access): string[] =>
    linksOf(junction).map(({ path, columns, target }) => {
      const end = `scope_${path}`;
      const { conditions } = rendering.rowFilter(rendering, {
        entity: target,
        alias: end,
        choices: forAccess(target, choices?.relations.get(path), asked),
        place: path,
      });
      if (conditions.length === 0) return '';
      const query = builderFor(rendering.host, target, end);
      const where = allOf([keyMatches(query, alias, [...columns], end), ...conditions]);
      const from = `${escapedTable(query, target)} ${query.escape(end)}`;
      return `EXISTS (SELECT 1 FROM ${from} WHERE ${resolveProperties(query, where)})`;
    });

  if (access === 'read' || !hasSharedLinks(junction)) return ends('read').filter(Boolean);
  const own = ends('update');
  if (grantsTenants(junction)) return own.filter(Boolean);
  const isOwn = own.includes('') ? '' : own.join(' OR ');
  return [...ends('read'), isOwn].filter(Boolean);
}

import type { EntityMetadata } from 'typeorm';
import { currentFrame } from '../context.js';
import { type Choices, forAccess, isLifted } from '../scopes/choose/index.js';
import {
  type DefaultScope,
  hasBoundary,
  isExcused,
  type Link,
  linksOf,
  scopesOf,
} from '../scopes/declare/index.js';
import { grantsTenants } from '../scopes/filter/index.js';
import { type Column, tableRootOf } from '../typeorm/members.js';
import { isJunction } from '../typeorm/metadata/relations.js';
import { type Current, currentAt, type Tenant } from './tenant/current.js';
import { isMember, type Level, levelsOf, sameColumns } from './tenant/levels.js';

/** A foreign key that is to be checked. */
export interface GuardedLink extends Link {
  /** For the look-up of its target. */
  readonly choices: Choices | undefined;
  /** The levels that the row has by this link, which so must not be empty. */
  readonly inherits: readonly Level[];
  /** The target has its tenants by such links, as a user has by memberships. */
  readonly grants: boolean;
}

/** What the values of a write must obey, in the current context. */
export interface Guards {
  readonly entity: EntityMetadata;
  readonly choices: Choices | undefined;
  /** What the context holds for each level that is in force. */
  readonly currents: readonly Current[];
  /** The values of the stamp: for each column of the row's own, the one tenant of the context. */
  readonly tenants: readonly Tenant[];
  readonly links: readonly GuardedLink[];
}

export function isGuarded(entity: EntityMetadata): boolean {
  return hasBoundary(entity) || linksOf(entity).length > 0;
}

export function boundariesOf(entity: EntityMetadata, choices: Choices | undefined): DefaultScope[] {
  const frame = currentFrame();
  return scopesOf(entity).defaults.filter(
    ({ scope }) => scope.required && !isLifted(scope, choices, frame) && !isExcused(scope),
  );
}

/** The names of the required scopes that are in force in an entity's table. */
export function boundaryNames(entity: EntityMetadata, choices: Choices | undefined): string[] {
  return [...new Set(boundariesOf(tableRootOf(entity), choices).map(({ scope }) => scope.name))];
}

function unliftedLevels(entity: EntityMetadata, choices: Choices | undefined): Level[] {
  const frame = currentFrame();
  return levelsOf(entity).filter(({ scope }) => !isLifted(scope, choices, frame));
}

export function levelsInForce(entity: EntityMetadata, choices: Choices | undefined): Level[] {
  return unliftedLevels(entity, choices).filter(({ scope }) => !isExcused(scope));
}

/** For a step that is left out for want of a tenant, and that would otherwise have been refused. */
export function reportExcused(entity: EntityMetadata, choices: Choices | undefined): void {
  for (const level of unliftedLevels(entity, choices)) if (isExcused(level.scope)) currentAt(level);
}

/** In a table of several classes, each may keep its tenant in a column of its own. */
export function currentsInTable(entity: EntityMetadata, choices: Choices | undefined): Current[] {
  return unliftedLevels(entity, choices).flatMap((level) => currentAt(level) ?? []);
}

export function guardsOf(
  entity: EntityMetadata,
  choices: Choices | undefined,
  write: 'insert' | 'update',
): Guards {
  const currents: Current[] = [];
  const tenants: Tenant[] = [];
  for (const level of unliftedLevels(entity, choices)) {
    // A new row is of the class itself, where an update also reaches the rows of its subclasses.
    if (write === 'insert' && level.entity !== entity) continue;
    const current = currentAt(level);
    if (current) currents.push(current);
    if (current?.one && !level.through) tenants.push(current.one);
  }

  const links: GuardedLink[] = [];
  const guards = { entity, choices, currents, tenants, links };
  for (const link of choices?.lifts === 'all' ? [] : linksOf(entity)) {
    const guarded = guardedLink(guards, link, write);
    if (guarded) links.push(guarded);
  }
  return guards;
}

function guardedLink(
  { entity, choices, currents, tenants }: Guards,
  link: Link,
  write: 'insert' | 'update',
): GuardedLink | undefined {
  const { path, columns, target, referenced } = link;
  const inherits = currents
    .map(({ level }) => level)
    .filter(({ through }) => through?.propertyPath === path);
  let chosen = choices?.relations.get(path);
  if (chosen && inherits.length > 0) {
    // To lift the parent's scope does not lift the row's own.
    const lifted = chosen.lifted.filter((name) => !inherits.some((level) => level.name === name));
    chosen = { ...chosen, lifted };
  }
  if (boundariesOf(tableRootOf(target), chosen).length === 0) return undefined;

  const levels = levelsInForce(tableRootOf(target), chosen);
  if (columns.every((column) => tenantAt(tenants, column))) {
    // The stamp of a team needs a check all the same, as that team may be another tenant's.
    const isStamped = ({ name }: Level): boolean =>
      columns.some((column) => tenantAt(tenants, column)?.name === name);
    if (write === 'update' || tenants.length < 2 || levels.every(isStamped)) return undefined;
  }

  const grants = levels.some(
    (level) =>
      isMember(level) &&
      level.hops[0]?.entity.tablePath === entity.tablePath &&
      sameColumns(level.hops[0].far, columns),
  );
  // Through a shared row, the new row or the member would be everyone's.
  const isParent = levelsInForce(entity, choices).some(
    ({ through }) => through?.propertyPath === path,
  );
  const mustBeOwn = isParent || grants || (isJunction(entity) && grantsTenants(entity));
  if (mustBeOwn) chosen = forAccess(target, chosen, 'update');
  return { path, columns, target, referenced, choices: chosen, inherits, grants };
}

/** By name, since an entity may map one column to several properties. */
export function tenantAt(tenants: readonly Tenant[], column: Column): Tenant | undefined {
  return tenants.find((tenant) => tenant.column.databaseName === column.databaseName);
}

export function isColumnOf({ level }: Current, column: Column): boolean {
  return !level.through && level.column.databaseName === column.databaseName;
}

export function isGuardedColumn({ currents, links }: Guards, column: Column): boolean {
  return (
    currents.some((current) => isColumnOf(current, column)) ||
    links.some(({ columns }) => columns.some((own) => own.databaseName === column.databaseName))
  );
}

import type { EntityMetadata } from 'typeorm';
import { currentFrame } from '../context.js';
import { type Choices, isLifted } from '../scopes/choose/index.js';
import {
  type DefaultScope,
  hasBoundary,
  type Link,
  linksOf,
  scopesOf,
} from '../scopes/declare/index.js';
import { type Column, tableRootOf } from '../typeorm/members.js';
import { currentTenant, type Tenant } from './tenant/tenant.js';

/** What the values of a write must obey, in the current context. */
export interface Guards {
  readonly entity: EntityMetadata;
  readonly choices: Choices | undefined;
  readonly tenant: Tenant | undefined;
  readonly links: readonly Link[];
}

export function isGuarded(entity: EntityMetadata): boolean {
  return hasBoundary(entity) || linksOf(entity).length > 0;
}

export function boundariesOf(entity: EntityMetadata, choices: Choices | undefined): DefaultScope[] {
  const frame = currentFrame();
  return scopesOf(entity).defaults.filter(
    ({ scope }) => scope.required && !isLifted(scope, choices, frame),
  );
}

/** The names of the required scopes that are in force in an entity's table. */
export function boundaryNames(entity: EntityMetadata, choices: Choices | undefined): string[] {
  return [...new Set(boundariesOf(tableRootOf(entity), choices).map(({ scope }) => scope.name))];
}

export function guardsOf(
  entity: EntityMetadata,
  choices: Choices | undefined,
  write: 'insert' | 'update',
): Guards {
  // A new row is of the class itself, where an update also reaches the rows of its subclasses.
  const found = boundariesOf(entity, choices).find(
    ({ scope, entity: holder }) =>
      scope.tenantProperty && (write === 'update' || holder === entity),
  );
  const { tenantProperty, contextKey } = found?.scope ?? {};
  const tenant =
    found && tenantProperty && contextKey
      ? currentTenant(found.entity, tenantProperty, contextKey)
      : undefined;

  const links = linksOf(entity).filter(
    ({ path, columns, target }) =>
      choices?.lifts !== 'all' &&
      !columns.every((column) => isTenantColumn(tenant, column)) &&
      boundariesOf(tableRootOf(target), choices?.relations.get(path)).length > 0,
  );
  return { entity, choices, tenant, links };
}

/** In a table of several classes, each may keep its tenant in a column of its own. */
export function tenantsInTable({ entity, choices }: Guards): Tenant[] {
  return boundariesOf(entity, choices).flatMap(({ entity: holder, scope }) =>
    scope.tenantProperty && scope.contextKey
      ? currentTenant(holder, scope.tenantProperty, scope.contextKey)
      : [],
  );
}

/** By name, since an entity may map one column to several properties. */
export function isTenantColumn(tenant: Tenant | undefined, column: Column): boolean {
  return column.databaseName === tenant?.column.databaseName;
}

export function isGuardedColumn({ tenant, links }: Guards, column: Column): boolean {
  return (
    isTenantColumn(tenant, column) ||
    links.some(({ columns }) => columns.some((own) => own.databaseName === column.databaseName))
  );
}

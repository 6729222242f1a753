import type { EntityMetadata } from 'typeorm';
import { shared } from '../../shared-state.js';
import {
  type Builder,
  type Column,
  escapedColumn,
  type Relation,
  tableRootOf,
} from '../../typeorm/members.js';
import { scopesOf } from '../declare/entity-scopes.js';

// What was last learnt from the database about tables whose key has a tenant's column that the entity's lacks.
// Building SQL cannot wait to ask.

/** Such a column, and the name of its scope. */
export interface KeyTenant {
  readonly name: string;
  readonly column: Column;
  readonly isNullable: boolean;
}

const NONE: readonly KeyTenant[] = [];
const keyTenants = shared('keyTenants', () => new WeakMap<EntityMetadata, readonly KeyTenant[]>());
const refusals = shared('tableRefusals', () => new WeakMap<EntityMetadata, () => Error>());

export function noteKeyTenants(table: EntityMetadata, tenants: readonly KeyTenant[]): void {
  keyTenants.set(table, tenants);
}

export function keyTenantsOf(entity: EntityMetadata): readonly KeyTenant[] {
  return keyTenants.get(tableRootOf(entity)) ?? NONE;
}

/** For a table whose rows cannot be told apart by what its entity maps, or can again. */
export function noteRefusal(table: EntityMetadata, refusal: (() => Error) | undefined): void {
  if (refusal) refusals.set(table, refusal);
  else refusals.delete(table);
}

export function assertReadable(entity: EntityMetadata | undefined): void {
  const refusal = entity && refusals.get(tableRootOf(entity));
  if (refusal) throw refusal();
}

/** What the link from the `near` alias to the `far` one lacks in order to stay inside a tenant. */
export function restOfLink(
  builder: Builder,
  relation: Relation,
  near: string,
  far: string,
): string[] {
  if (relation.isManyToMany) {
    assertReadable(relation.junctionEntityMetadata);
    return [];
  }
  const owning = relation.isWithJoinColumn ? relation : relation.inverseRelation;
  if (!owning) return [];
  const [holder, target] = owning === relation ? [near, far] : [far, near];
  const { entityMetadata, inverseEntityMetadata, joinColumns } = owning;
  return keyTenantsOf(inverseEntityMetadata).flatMap(({ name, column, isNullable }) => {
    if (joinColumns.some((one) => one.referencedColumn?.databaseName === column.databaseName))
      return [];
    const own = scopesOf(entityMetadata)
      .defaults.find(({ scope, exempts }) => scope.name === name && !exempts)
      ?.scope.tenancy?.columnIn(entityMetadata);
    if (!own) return [];
    const theirs = escapedColumn(builder, target, column);
    const same = `${theirs} = ${escapedColumn(builder, holder, own)}`;
    return isNullable ? `${same} OR ${theirs} IS NULL` : same;
  });
}

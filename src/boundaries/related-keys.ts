import type { ObjectLiteral } from 'typeorm';
import type { Choices } from '../scopes/choose/index.js';
import { type Column, referencedBy, type Relation, shallowCopy } from '../typeorm/members.js';
import { junctionOf } from '../typeorm/metadata/relations.js';
import { isRecord, isScalar } from '../values.js';
import { guardsOf, tenantAt } from './guards.js';
import { holdsTenant } from './tenant/composite-keys.js';
import type { Tenant } from './tenant/current.js';
import { stamp } from './tenant/stamps.js';

/** The columns that a bare key stands for, on each side of the relation. */
export function keyColumnsOf(relation: Relation): { owner: Column[]; related: Column[] } {
  if (relation.isManyToMany) {
    const { toOwner, toRelated } = junctionOf(relation);
    return { owner: referencedBy(toOwner), related: referencedBy(toRelated) };
  }
  return relation.isWithJoinColumn
    ? { owner: relation.entityMetadata.primaryColumns, related: referencedBy(relation.joinColumns) }
    : {
        owner: referencedBy(relation.inverseRelation?.joinColumns ?? []),
        related: relation.inverseEntityMetadata.primaryColumns,
      };
}

/** The tenants that an object leaves out of its composite key. Without them, TypeORM sees no key at all. */
export function tenantsLeftOut(
  columns: readonly Column[],
  row: ObjectLiteral,
  choices: Choices | undefined,
): Tenant[] {
  const lacking = columns.filter(
    (column) =>
      columns.length > 1 && holdsTenant(column) && column.getEntityValue(row) === undefined,
  );
  return lacking.flatMap(
    (column) => tenantAt(guardsOf(column.entityMetadata, choices, 'insert').tenants, column) ?? [],
  );
}

/** One key or a list of them, each with its tenant. What was given stays as it is. */
export function withTenant(
  columns: readonly Column[],
  given: unknown,
  choices: Choices | undefined,
): unknown {
  if (Array.isArray(given)) return given.map((one) => withTenant(columns, one, choices));
  if (!isRecord(given) || isScalar(given)) return given;
  const tenants = tenantsLeftOut(columns, given, choices);
  if (tenants.length === 0) return given;
  const copy = shallowCopy(given);
  for (const tenant of tenants) stamp(tenant, copy);
  return copy;
}

import type { ObjectLiteral } from 'typeorm';
import type { Choices } from '../scopes/choose/index.js';
import { type Column, referencedBy, type Relation, shallowCopy } from '../typeorm/members.js';
import { junctionOf } from '../typeorm/metadata/relations.js';
import { isRecord, isScalar } from '../values.js';
import { guardsOf } from './guards.js';
import { holdsTenant } from './tenant/composite-keys.js';
import { stamp, type Tenant } from './tenant/tenant.js';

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

/** The tenant that an object leaves out of its composite key. Without it, TypeORM sees no key at all. */
export function tenantLeftOut(
  columns: readonly Column[],
  row: ObjectLiteral,
  choices: Choices | undefined,
): Tenant | undefined {
  const column = columns.length > 1 ? columns.find(holdsTenant) : undefined;
  if (!column || column.getEntityValue(row) !== undefined) return undefined;
  return guardsOf(column.entityMetadata, choices, 'insert').tenant;
}

/** One key or a list of them, each with its tenant. What was given stays as it is. */
export function withTenant(
  columns: readonly Column[],
  given: unknown,
  choices: Choices | undefined,
): unknown {
  if (Array.isArray(given)) return given.map((one) => withTenant(columns, one, choices));
  if (!isRecord(given) || isScalar(given)) return given;
  const tenant = tenantLeftOut(columns, given, choices);
  if (!tenant) return given;
  const copy = shallowCopy(given);
  stamp(tenant, copy);
  return copy;
}

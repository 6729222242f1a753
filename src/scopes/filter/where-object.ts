import { type EntityMetadata, Equal, InstanceChecker, IsNull, type ObjectLiteral } from 'typeorm';
import { copyOperator, type Relation } from '../../typeorm/members.js';
import { isPlainObject, isRecord } from '../../values.js';
import type { Culprit } from '../declare/errors.js';
import { undefinedInScope, unsupportedScope } from './errors.js';

/**
 * Copies a `where` object into a form that every TypeORM version enforces. Left to itself, TypeORM
 * drops a condition whose value is `undefined`, `null`, empty, or a bare key for a relation.
 */
export function strictWhere(
  where: ObjectLiteral,
  entity: EntityMetadata | undefined,
  culprit: Culprit,
  prefix = '',
): ObjectLiteral {
  const result: ObjectLiteral = {};
  for (const key of Object.keys(where)) {
    result[key] = strictValue(where[key], entity, culprit, prefix + key);
  }
  return result;
}

function strictValue(
  value: unknown,
  entity: EntityMetadata | undefined,
  culprit: Culprit,
  path: string,
): unknown {
  if (value === undefined) throw undefinedInScope(culprit, `"${path}"`);
  if (value === null) return IsNull();
  if (InstanceChecker.isFindOperator(value)) {
    const operands: unknown[] = [value.value].flat();
    if (value.useParameter && operands.includes(undefined)) {
      throw undefinedInScope(culprit, `"${path}"`);
    }
    return copyOperator(value);
  }
  if (!entity) return value;
  const relation = entity.findRelationWithPropertyPath(path);
  if (!relation && !entity.hasEmbeddedWithPropertyPath(path)) return value;

  const nested = (inner: unknown): ObjectLiteral => {
    if (!isRecord(inner) || Object.keys(inner).length === 0) {
      throw unsupportedScope(culprit, `has an empty condition for "${path}". Name a property.`);
    }
    return relation
      ? strictWhere(keyOrConditions(inner, relation), relation.inverseEntityMetadata, culprit)
      : strictWhere(inner, entity, culprit, `${path}.`);
  };
  if (Array.isArray(value) && value.length > 0) return value.map(nested);
  if (relation?.joinColumns.length === 1 && relation.isWithJoinColumn && isKey(value)) {
    return Equal(value);
  }
  return nested(value);
}

function isKey(value: unknown): boolean {
  return typeof value !== 'object' || value instanceof Date || value instanceof Uint8Array;
}

/** A loaded entity stands for its key, whatever its other properties hold. */
function keyOrConditions(value: ObjectLiteral, relation: Relation): ObjectLiteral {
  if (isPlainObject(value)) return value;
  return relation.inverseEntityMetadata.getEntityIdMap(value) ?? value;
}

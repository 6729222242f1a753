import { type EntityMetadata, InstanceChecker } from 'typeorm';
import { isPlainObject } from '../values.js';
import type { Direction } from './assignments.js';
import { emptyCriteria } from './errors.js';

/** What in the criteria TypeORM could drop, leaving a condition that every row meets. */
function gapIn(criteria: unknown, entity: EntityMetadata, path: string): string | undefined {
  const here = path ? `no value for "${path}"` : 'empty criteria';
  if (criteria === undefined) return here;
  if (InstanceChecker.isFindOperator(criteria)) {
    return criteria.useParameter && [criteria.value].flat().includes(undefined) ? here : undefined;
  }
  if (!path && (criteria === null || criteria === '')) return here;

  const isNested =
    !path || entity.hasEmbeddedWithPropertyPath(path) || entity.hasRelationWithPropertyPath(path);
  if (!isNested || !(Array.isArray(criteria) || isPlainObject(criteria))) return undefined;
  const entries = Object.entries(criteria);
  if (entries.length === 0) return here;
  const inner = (key: string): string =>
    Array.isArray(criteria) ? path : path ? `${path}.${key}` : key;
  return entries.map(([key, value]) => gapIn(value, entity, inner(key))).find(Boolean);
}

export function callOf(direction: Direction): string {
  return direction === 'restore' ? 'restore' : 'softDelete';
}

export function assertCriteria(
  entity: EntityMetadata,
  direction: Direction,
  criteria: unknown,
): void {
  const gap = gapIn(criteria, entity, '');
  if (gap) throw emptyCriteria(entity, callOf(direction), gap);
}

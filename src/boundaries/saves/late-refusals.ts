import type { EntityMetadata } from 'typeorm';
import { hasSharedLinks } from '../../scopes/filter/index.js';
import { perEntity } from '../../typeorm/metadata/registry.js';
import { junctionOf } from '../../typeorm/metadata/relations.js';
import { hasScopeCheck } from '../check/passing-rows.js';
import { cascadesOverBoundary } from '../database-cascades.js';
import { isGuarded } from '../guards.js';
import { namesSeveralTenants } from '../tenant/current.js';

/** The entities whose rows a `save` or a `remove` of this one may write. */
export function writtenWith(entity: EntityMetadata): EntityMetadata[] {
  const cascaded = new Set([entity]);
  const linked = new Set<EntityMetadata>();
  for (const { relations, childEntityMetadatas } of cascaded) {
    for (const child of childEntityMetadatas) cascaded.add(child);
    for (const relation of relations) {
      const { isCascadeInsert, isCascadeUpdate, isCascadeRemove } = relation;
      const { isCascadeSoftRemove, isCascadeRecover, inverseEntityMetadata: related } = relation;
      if (isCascadeInsert || isCascadeUpdate || isCascadeRemove) cascaded.add(related);
      else if (isCascadeSoftRemove || isCascadeRecover) cascaded.add(related);
      else if (!relation.isWithJoinColumn) linked.add(related);
    }
  }
  return [...cascaded, ...linked];
}

const lateRefusalsOf = perEntity((entity) => {
  const written = writtenWith(entity);
  return {
    check: written.some(
      (one) =>
        hasScopeCheck(one) ||
        one.manyToManyRelations.some((relation) => hasSharedLinks(junctionOf(relation).entity)),
    ),
    eachChunk: written.some((one) => isGuarded(one) || cascadesOverBoundary(one)),
  };
});

/** Whether a call may be refused after its first statement, and so must be able to take that back. */
export function mayRefuseLate(entity: EntityMetadata, mode: string, inChunks: boolean): boolean {
  const { check, eachChunk } = lateRefusalsOf(entity);
  if (mode !== 'remove' && (check || (eachChunk && namesSeveralTenants()))) return true;
  return inChunks && eachChunk;
}

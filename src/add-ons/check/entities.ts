import type { EntityMetadata } from 'typeorm';
import { isSharedByTenants, levelsOf } from '../../boundaries/tenant/index.js';
import { inherited, softDeletionOf } from '../../scopes/declare/index.js';

/** What one entity declares, with all that it inherits. */
export interface CheckedEntity {
  name: string;
  table: string;
  /** Its tenant scopes, one for each level. */
  tenants: {
    name: string;
    /** The key of the context. */
    from: string;
    /** The column or the relation that it was declared with. */
    property: string;
    /** With `through`: the entity that `property` leads to. */
    through?: string;
    shared: boolean;
    missing: 'throw' | 'report';
  }[];
  sharedByTenants: boolean;
  /** The names of its other scopes. */
  scopes: { required: string[]; default: string[]; named: string[] };
  cascades: { relation: string; entity: string }[];
}

export function describeEntity(entity: EntityMetadata): CheckedEntity {
  const defaults = [...inherited(entity, 'default').values()].filter(({ tenancy }) => !tenancy);
  const named = (required: boolean): string[] =>
    defaults.filter((scope) => scope.required === required).map(({ name }) => name);
  const levels = levelsOf(entity).filter((level) => level.entity === entity);
  return {
    name: entity.name,
    table: entity.tablePath,
    tenants: levels.map(({ name, contextKey, property, through, shared, reports }) => ({
      name,
      from: contextKey,
      property: through?.propertyPath ?? property,
      ...(through && { through: through.inverseEntityMetadata.name }),
      shared,
      missing: reports ? 'report' : 'throw',
    })),
    sharedByTenants: levels.length === 0 && isSharedByTenants(entity),
    scopes: {
      required: named(true),
      default: named(false),
      named: [...inherited(entity, 'named').keys()],
    },
    cascades: softDeletionOf(entity).cascades.map(({ propertyPath, inverseEntityMetadata }) => ({
      relation: propertyPath,
      entity: inverseEntityMetadata.name,
    })),
  };
}

import type { EntityMetadata, ObjectLiteral } from 'typeorm';
import type { Builder } from '../../typeorm/members.js';
import { isJunction } from '../../typeorm/metadata/relations.js';
import { valueSetsOf } from '../../typeorm/writes.js';
import { stateOf, writeChoices } from '../choose/builder-state.js';
import { scopesOf } from '../declare/entity-scopes.js';
import { grantsTenants } from '../filter/junction-filter.js';
import { isPoliced, liftPolicies, noteLiftsOf } from '../filter/lift-notes.js';

/**
 * A `save` is checked as a whole, where a policy sees one statement: a child that gets its parent by a later
 * one, or whose membership an earlier one has ended, would not pass.
 */
function isStepOfSave(builder: Builder, entity: EntityMetadata): boolean {
  const hasSql = (row: ObjectLiteral): boolean =>
    entity.columns.some((column) => typeof column.getEntityValue(row) === 'function');
  return (
    stateOf(builder)?.linksChecked === true &&
    scopesOf(entity).defaults.some(({ scope }) => scope.tenancy?.parent) &&
    !valueSetsOf(builder).some(hasSql)
  );
}

/** Tells row-level security what a write has lifted, and where the package has checked what no policy can. */
export function noteLiftsOfWrite(builder: Builder, entity: EntityMetadata): void {
  if (!isPoliced(builder)) return;
  noteLiftsOf(builder, entity, writeChoices(builder, entity));
  const grants =
    builder.expressionMap.queryType === 'insert' && isJunction(entity) && grantsTenants(entity);
  if (grants || isStepOfSave(builder, entity)) liftPolicies(builder);
}

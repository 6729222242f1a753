import type { EntityMetadata, ObjectLiteral } from 'typeorm';
import { choicesAbout } from '../../scopes/choose/index.js';
import type { Persist } from '../../scopes/write/index.js';
import { loadedEntities } from '../../typeorm/relation-values.js';
import { groupByEntity, type Subject } from '../../typeorm/subjects.js';
import { isScalar } from '../../values.js';
import { rowOutOfScope } from '../errors.js';
import { boundaryNames } from '../guards.js';
import { anyBeyondBoundary } from '../look-ups.js';
import { keyColumnsOf, tenantsLeftOut } from '../related-keys.js';
import { sharersOfTenant } from '../tenant/composite-keys.js';
import type { Tenant } from '../tenant/current.js';
import { namesNoneOfSeveral } from '../tenant/errors.js';
import { assertOwnKeys, needsStamp, stamp } from '../tenant/stamps.js';
import { guardedGroups, keysOf } from './subjects.js';

/** Before the look-up, which needs real keys, and the tenant if that is a part of them. */
export function prepareKeys(persist: Persist, subjects: readonly Subject[]): void {
  for (const [entity, group] of groupByEntity(subjects))
    completeRelatedKeys(persist, entity, group);
  for (const [{ entity, choices, currents, tenants }, group] of guardedGroups(persist, subjects)) {
    for (const tenant of tenants) for (const subject of group) completeKey(tenant, subject);
    for (const { level, several } of currents) {
      const isInKey = several && !level.through && level.column.isPrimary;
      if (isInKey && group.some(({ identifier, canBeInserted }) => !identifier && !canBeInserted))
        throw namesNoneOfSeveral(level);
    }
    const names = boundaryNames(entity, choices);
    if (names.length > 0 && !keysOf(entity, group).every((key) => key.every(isScalar))) {
      throw rowOutOfScope(entity, names);
    }
  }
}

function completeKey(tenant: Tenant, subject: Subject): void {
  const { entity: row, metadata } = subject;
  if (!row) return;
  assertOwnKeys(tenant, row);
  for (const { related, referenced } of sharersOfTenant(metadata, tenant.column, row)) {
    if (referenced.getEntityValue(related) === undefined)
      referenced.setEntityValue(related, tenant.value);
  }
  if (!tenant.column.isPrimary || tenant.column.isGenerated) return;
  if (needsStamp(tenant, row)) stamp(tenant, row);
  subject.recompute();
}

/** A related object may leave the tenant out of its composite key, as a saved one may. */
function completeRelatedKeys(
  persist: Persist,
  entity: EntityMetadata,
  group: readonly Subject[],
): void {
  for (const relation of entity.relations) {
    const columns = keyColumnsOf(relation).related;
    if (columns.length < 2) continue;
    const choices = choicesAbout(persist.choices, relation.inverseEntityMetadata);
    for (const { entity: row } of group) {
      for (const related of row ? loadedEntities(relation, row) : []) {
        for (const tenant of tenantsLeftOut(columns, related, choices)) stamp(tenant, related);
      }
    }
  }
}

/** After the look-up: refuses keys that it missed for a boundary, and stamps the new rows. */
export async function checkKeysAndStamp(
  persist: Persist,
  subjects: readonly Subject[],
): Promise<void> {
  const stamps: [Tenant, ObjectLiteral][] = [];
  for (const [{ entity, choices, tenants }, group] of guardedGroups(persist, subjects)) {
    const missed = group.filter(({ databaseEntity }) => !databaseEntity);
    const names = boundaryNames(entity, choices);
    const rows = { entity, columns: entity.primaryColumns, keys: keysOf(entity, missed), choices };
    if (names.length > 0 && (await anyBeyondBoundary(persist.runner, rows))) {
      throw rowOutOfScope(entity, names);
    }
    if (missed.some(({ mustBeInserted }) => !mustBeInserted)) persist.unfound.add(entity.tablePath);
    for (const tenant of tenants.filter(({ column }) => !column.isGenerated)) {
      for (const { entity: row, mustBeInserted } of missed)
        if (row && mustBeInserted && needsStamp(tenant, row)) stamps.push([tenant, row]);
    }
  }
  for (const [tenant, row] of stamps) stamp(tenant, row);
}

import type { EntityMetadata } from 'typeorm';
import type { Choices } from '../scopes/choose/index.js';
import { levelsInForce } from './guards.js';
import { currentAt } from './tenant/current.js';
import { onlyAdminMay } from './tenant/errors.js';
import { isMember } from './tenant/levels.js';

/** A row that several tenants have by memberships comes and goes by admin code alone. */
export function refuseForMembers(
  entity: EntityMetadata,
  choices: Choices | undefined,
  verb: 'create' | 'delete or restore',
): void {
  const levels = levelsInForce(entity, choices).filter(
    (level) => isMember(level) && (verb !== 'create' || level.entity === entity),
  );
  if (levels.length === 0) return;
  // Without a tenant, that is the refusal to give.
  for (const level of levels) currentAt(level);
  throw onlyAdminMay(verb, levels);
}

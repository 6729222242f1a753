import { byKey, choicesAbout } from '../../scopes/choose/index.js';
import type { Persist } from '../../scopes/write/index.js';
import { keyOf, keyTextOf } from '../../sql/keys.js';
import { groupByEntity, type Subject } from '../../typeorm/subjects.js';
import { keysOf } from '../saves/subjects.js';
import { keyLevelsOf, levelsBesideKey } from '../tenant/key-levels.js';
import { ambiguousKey, isInOneTenant, tenantsByKey } from './ambiguous-keys.js';

/** TypeORM writes a row by the entity's key. Outside one tenant, that may name the rows of several. */
export async function refuseRepeatedKeys(
  persist: Persist,
  subjects: readonly Subject[],
): Promise<void> {
  const stored = subjects.filter(({ identifier, mustBeInserted }) => identifier && !mustBeInserted);
  for (const [entity, group] of groupByEntity(stored)) {
    const choices = byKey(entity, choicesAbout(persist.choices, entity));
    if (levelsBesideKey(entity).every((level) => isInOneTenant(entity, level, choices))) continue;

    for (const { level } of await keyLevelsOf(persist.runner, entity)) {
      if (isInOneTenant(entity, level, choices)) continue;
      const [columns, tenant] = [entity.primaryColumns, [level.column]];
      const rows = { entity, columns, keys: keysOf(entity, group), choices };
      const owners = await tenantsByKey(persist.runner, rows, level, 'Write');
      for (const { entity: row, identifier = {} } of group) {
        const owner = owners.get(keyTextOf(columns, identifier));
        const named = row && keyOf(tenant, row)[0] !== undefined ? keyTextOf(tenant, row) : owner;
        if (owner !== undefined && named !== owner) throw ambiguousKey(entity, level, 'Write');
      }
    }
  }
}

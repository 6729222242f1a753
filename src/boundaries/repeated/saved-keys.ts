import type { EntityMetadata } from 'typeorm';
import { getContext } from '../../context.js';
import { ScopekitError } from '../../errors.js';
import { byKey, choicesAbout } from '../../scopes/choose/index.js';
import { visibleKeys } from '../../scopes/select/index.js';
import type { Persist } from '../../scopes/write/index.js';
import { keyOf, keyText, keyTextOf } from '../../sql/keys.js';
import { groupByEntity, type Subject } from '../../typeorm/subjects.js';
import { levelsInForce } from '../guards.js';
import { listedIn } from '../tenant/current.js';
import { keyLevelsOf, levelsBesideKey } from '../tenant/key-levels.js';
import type { Level } from '../tenant/levels.js';
import { keysOf } from '../saves/subjects.js';

function ambiguousKey(entity: EntityMetadata, { name, contextKey, property }: Level): Error {
  return new ScopekitError(
    'UNSUPPORTED_QUERY',
    `The key of this ${entity.name} also names a row of another ${name}, as the key of its table has "${property}" and that of the entity has not. Write it inside runWithContext({ ${contextKey} }, body), or make "${property}" a primary column. To move a row, use update().`,
  );
}

/** TypeORM writes a row by the entity's key. Outside one tenant, that may name the rows of several. */
export async function refuseRepeatedKeys(
  persist: Persist,
  subjects: readonly Subject[],
): Promise<void> {
  const stored = subjects.filter(({ identifier, mustBeInserted }) => identifier && !mustBeInserted);
  for (const [entity, group] of groupByEntity(stored)) {
    const choices = byKey(entity, choicesAbout(persist.choices, entity));
    const isOne = ({ scope, contextKey }: Level): boolean =>
      levelsInForce(entity, choices).some((level) => level.scope === scope) &&
      !listedIn(getContext()[contextKey]);
    if (levelsBesideKey(entity).every(isOne)) continue;

    for (const { level } of await keyLevelsOf(persist.runner, entity)) {
      if (isOne(level)) continue;
      const [columns, tenant] = [entity.primaryColumns, [level.column]];
      const rows = { entity, columns, keys: keysOf(entity, group), choices };
      const owners = new Map<string, string>();
      for (const found of await visibleKeys(persist.runner, rows, [...columns, ...tenant])) {
        const key = keyText(columns, found.slice(0, -1));
        const owner = keyText(tenant, found.slice(-1));
        if ((owners.get(key) ?? owner) !== owner) throw ambiguousKey(entity, level);
        owners.set(key, owner);
      }
      for (const { entity: row, identifier = {} } of group) {
        const owner = owners.get(keyTextOf(columns, identifier));
        const named = row && keyOf(tenant, row)[0] !== undefined ? keyTextOf(tenant, row) : owner;
        if (owner !== undefined && named !== owner) throw ambiguousKey(entity, level);
      }
    }
  }
}

import type { EntityMetadata, QueryRunner } from 'typeorm';
import { getContext } from '../../context.js';
import { ScopekitError } from '../../errors.js';
import type { Choices } from '../../scopes/choose/index.js';
import { type KeyedRows, visibleKeys } from '../../scopes/select/index.js';
import { type Key, keyText } from '../../sql/keys.js';
import type { Column } from '../../typeorm/members.js';
import { levelsInForce } from '../guards.js';
import { listedIn } from '../tenant/current.js';
import { knownKeyLevels } from '../tenant/key-levels.js';
import type { Level } from '../tenant/levels.js';

type Verb = 'Read' | 'Write';

export function ambiguousKey(entity: EntityMetadata, level: Level, verb: Verb): Error {
  const { name, contextKey, property } = level;
  return new ScopekitError(
    'UNSUPPORTED_QUERY',
    `The key of this ${entity.name} also names a row of another ${name}, as the key of its table has "${property}" and that of the entity has not. ${verb} it inside runWithContext({ ${contextKey} }, body), or make "${property}" a primary column.${verb === 'Write' ? ' To move a row, use update().' : ''}`,
  );
}

export function isInOneTenant(
  entity: EntityMetadata,
  { scope, contextKey }: Level,
  choices: Choices | undefined,
): boolean {
  return (
    levelsInForce(entity, choices).some((level) => level.scope === scope) &&
    !listedIn(getContext()[contextKey])
  );
}

/** The levels of the table's key in which a read with these choices may find one id twice. */
export function levelsSpanned(entity: EntityMetadata, choices: Choices | undefined): Level[] {
  return knownKeyLevels(entity).flatMap(({ level }) =>
    isInOneTenant(entity, level, choices) ? [] : level,
  );
}

/** Of rows that hold a key and then its tenant: the text of each key's tenant, or nothing if one has two. */
export function soleTenants(
  columns: readonly Column[],
  level: Level,
  rows: readonly Key[],
): Map<string, string> | undefined {
  const tenants = new Map<string, string>();
  for (const row of rows) {
    const key = keyText(columns, row.slice(0, -1));
    const tenant = keyText([level.column], row.slice(-1));
    if ((tenants.get(key) ?? tenant) !== tenant) return undefined;
    tenants.set(key, tenant);
  }
  return tenants;
}

/** Looks the rows up, and refuses a key that several tenants have. */
export async function tenantsByKey(
  runner: QueryRunner,
  rows: KeyedRows,
  level: Level,
  verb: Verb,
): Promise<Map<string, string>> {
  const found = await visibleKeys(runner, rows, [...rows.columns, level.column]);
  const tenants = soleTenants(rows.columns, level, found);
  if (!tenants) throw ambiguousKey(rows.entity, level, verb);
  return tenants;
}

import type { ObjectLiteral, QueryRunner } from 'typeorm';
import { byKey, everyRow } from '../../scopes/choose/index.js';
import { visibleKeys } from '../../scopes/select/index.js';
import { keyOf } from '../../sql/keys.js';
import type { Column } from '../../typeorm/members.js';
import { isScalar } from '../../values.js';
import { cannotGuard, rowOutOfScope } from '../errors.js';
import { boundaryNames, type Guards } from '../guards.js';
import { allWithinBoundary, anyBeyondBoundary } from '../look-ups.js';
import { bareLinksTo, possibleBareLinksTo } from '../tenant/bare-links.js';

// Where a table's key is (org, id) and other rows link to it by the id alone, a tenant that took another's
// id would gain those rows. The database does not keep such an id unique, so these checks do.

/** Whether a write of these columns may give a row such an id. */
export function mayTakeId({ entity, currents }: Guards, columns: readonly Column[]): boolean {
  return (
    currents.length > 0 &&
    possibleBareLinksTo(entity).length > 0 &&
    columns.some(({ isPrimary }) => isPrimary)
  );
}

/** For new rows, of which `columns` are written. */
export async function refuseTakenIds(
  runner: QueryRunner,
  guards: Guards,
  columns: readonly Column[],
  rows: readonly ObjectLiteral[],
): Promise<void> {
  if (!mayTakeId(guards, columns)) return;
  const { entity, choices, currents } = guards;
  const keys = rows
    .map((row) => keyOf(entity.primaryColumns, row))
    .filter((key) => key.every(isScalar));
  if (keys.length === 0 || (await bareLinksTo(runner, entity)).length === 0) return;

  const named = { entity, columns: entity.primaryColumns, keys, choices };
  const isTaken =
    (await anyBeyondBoundary(runner, named, { keySpace: everyRow(entity) })) ||
    (currents.some(({ several }) => several) &&
      (await visibleKeys(runner, { ...named, choices: byKey(entity, choices) })).length > 0);
  if (isTaken) throw rowOutOfScope(entity, boundaryNames(entity, choices));
}

/**
 * For an insert from a select, and an update with these `values`. That could take an id which is yet to be
 * generated, so it may only set one that the tenant has, as `update(id, entity)` does.
 */
export async function refuseNewIds(
  runner: QueryRunner,
  guards: Guards,
  columns: readonly Column[],
  values?: ObjectLiteral,
): Promise<void> {
  const { entity, choices, currents } = guards;
  const [bare] = mayTakeId(guards, columns) ? await bareLinksTo(runner, entity) : [];
  if (!bare) return;
  if (values && !currents.some(({ several }) => several)) {
    const keys = [keyOf(entity.primaryColumns, values)];
    const named = { entity, columns: entity.primaryColumns, keys, choices };
    if (await allWithinBoundary(runner, named)) return;
  }
  const { holder, level } = bare;
  throw cannotGuard(
    entity,
    `it sets an id that another ${level.name} may have, and ${holder.name} links to this table by the id alone`,
    `Leave the id out, or make "${level.property}" a primary column.`,
  );
}

import type { EntityMetadata, ObjectLiteral, QueryRunner } from 'typeorm';
import type { Link } from '../scopes/declare/index.js';
import { type Key, keyText, storedValue } from '../sql/keys.js';
import type { Column } from '../typeorm/members.js';
import { isDeferrable } from '../typeorm/metadata/relations.js';
import { cannotGuard, linkOutOfScope } from './errors.js';
import { boundaryNames, type Guards, isTenantColumn } from './guards.js';
import { allWithinBoundary, anyBeyondBoundary } from './look-ups.js';
import { assertOwnValue } from './tenant/tenant.js';

/** What a write puts into some columns of one row, by their names, as it goes to the driver. */
export type Written = ReadonlyMap<string, unknown>;

/** Reads the values as TypeORM does, and refuses a tenant but the current one. */
export function writtenTo(guards: Guards, columns: readonly Column[], row: ObjectLiteral): Written {
  const written = new Map<string, unknown>();
  for (const column of columns) {
    const value = storedValue(column, column.getEntityValue(row));
    if (guards.tenant && isTenantColumn(guards.tenant, column)) {
      assertOwnValue(guards.tenant, value);
    }
    written.set(column.databaseName, value ?? null);
  }
  return written;
}

export function partOfKey(entity: EntityMetadata, { path }: Link): Error {
  return cannotGuard(entity, `it sets a part of the key of "${path}"`, 'Set all its columns.');
}

/** The key that a row is given for a link. Nothing if the write leaves it alone or clears it. */
function keyIn({ entity, tenant }: Guards, link: Link, row: Written): Key | undefined {
  const own = link.columns.filter((column) => !isTenantColumn(tenant, column));
  if (!own.some((column) => row.has(column.databaseName))) return undefined;
  const key = link.columns.map((column) =>
    isTenantColumn(tenant, column) ? tenant?.stored : row.get(column.databaseName),
  );
  if (key.includes(null)) return undefined;
  if (key.includes(undefined)) throw partOfKey(entity, link);
  if (key.some((value) => typeof value === 'function')) {
    throw cannotGuard(
      entity,
      `it sets "${link.path}" to an SQL expression`,
      'Pass the key itself.',
    );
  }
  return key;
}

/**
 * Refuses rows that point to a row beyond a boundary, with one query for each relation. A row that
 * does not exist gets the same refusal, unless `newKeys` says that the same write creates it.
 */
export async function checkLinks(
  runner: QueryRunner,
  guards: Guards,
  rows: readonly Written[],
  newKeys: (link: Link) => readonly Key[] = () => [],
): Promise<void> {
  // All read before the first await, after which a caller could change the objects.
  const checks = guards.links.map((link) => {
    const keys = rows.map((row) => keyIn(guards, link, row)).filter((key) => key !== undefined);
    const text = (key: Key): string => keyText(link.referenced, key);
    const created = new Set(keys.length > 0 ? newKeys(link).map(text) : []);
    const isNew = (key: Key): boolean => created.has(text(key));
    return { link, stored: keys.filter((key) => !isNew(key)), created: keys.filter(isNew) };
  });

  for (const { link, stored, created } of checks) {
    const choices = guards.choices?.relations.get(link.path);
    const targets = { entity: link.target, columns: link.referenced, choices };
    if (
      !(await allWithinBoundary(runner, { ...targets, keys: stored })) ||
      // The row that claims such a key may turn out to be skipped as a duplicate.
      (await anyBeyondBoundary(runner, { ...targets, keys: created }))
    ) {
      const name = `${guards.entity.name}.${link.path}`;
      const scopes = boundaryNames(link.target, choices);
      throw linkOutOfScope(name, link.target, scopes, isDeferrable(guards.entity, link.columns));
    }
  }
}

import type { EntityMetadata, ObjectLiteral, QueryRunner } from 'typeorm';
import type { Choices } from '../scopes/choose/index.js';
import { type Link, linksOf } from '../scopes/declare/index.js';
import { type Key, keyText, storedValue } from '../sql/keys.js';
import type { Column } from '../typeorm/members.js';
import { isDeferrable } from '../typeorm/metadata/relations.js';
import { reportedKeys } from '../violations.js';
import { cannotGuard, linkOutOfScope } from './errors.js';
import {
  boundaryNames,
  type GuardedLink,
  type Guards,
  isColumnOf,
  reportExcused,
  tenantAt,
} from './guards.js';
import { allWithinBoundary, anyBeyondBoundary } from './look-ups.js';
import { watchGrants } from './several/grants.js';
import { namesSeveralTenants } from './tenant/current.js';
import { lacksParent } from './tenant/errors.js';
import { assertOwnValue, tenantMeantBy } from './tenant/stamps.js';

/** What is left of a check for the time after the write. */
export type Afterwards = () => Promise<void>;

/** What a write puts into some columns of one row, by their names, as it goes to the driver. */
export type Written = ReadonlyMap<string, unknown>;

export function assertOwnTenant({ currents }: Guards, column: Column, stored: unknown): void {
  for (const current of currents)
    if (isColumnOf(current, column)) assertOwnValue(tenantMeantBy(current, stored), stored);
}

/** Reads the values as TypeORM does, and refuses a tenant but the current one. */
export function writtenTo(guards: Guards, columns: readonly Column[], row: ObjectLiteral): Written {
  const written = new Map<string, unknown>();
  for (const column of columns) {
    const value = storedValue(column, column.getEntityValue(row));
    assertOwnTenant(guards, column, value);
    written.set(column.databaseName, value ?? null);
  }
  return written;
}

export function partOfKey(entity: EntityMetadata, { path }: Link): Error {
  return cannotGuard(entity, `it sets a part of the key of "${path}"`, 'Set all its columns.');
}

/** The key that a row is given for a link. Nothing if the write leaves it alone or clears it. */
function keyIn({ entity, tenants }: Guards, link: Link, row: Written): Key | undefined {
  const own = link.columns.filter((column) => !tenantAt(tenants, column));
  if (own.length > 0 && !own.some((column) => row.has(column.databaseName))) return undefined;
  const key = link.columns.map(
    (column) => tenantAt(tenants, column)?.stored ?? row.get(column.databaseName),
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

/** Refuses a row that would be left without the parent from which it has its tenant. */
export function assertHasParent(
  { entity, tenants, links }: Guards,
  row: Written,
  isNew: boolean,
): void {
  for (const link of links) {
    const { path, columns, inherits } = link;
    if (inherits.length === 0) continue;
    const isEmpty = (column: Column): boolean =>
      !tenantAt(tenants, column) &&
      (row.has(column.databaseName) ? row.get(column.databaseName) === null : isNew);
    if (!columns.some(isEmpty)) continue;
    const isPart = columns.some(({ databaseName }) => (row.get(databaseName) ?? null) !== null);
    throw isPart && isNew ? partOfKey(entity, link) : lacksParent(entity, path, inherits);
  }
}

/** A link to an entity that only reports a missing tenant is not checked then. With a refusal it would be. */
export function reportUncheckedLinks(
  entity: EntityMetadata,
  choices: Choices | undefined,
  isSet: (column: Column) => boolean,
): void {
  if (reportedKeys.size === 0 || choices?.lifts === 'all') return;
  for (const { path, columns, target } of linksOf(entity))
    if (columns.every(isSet)) reportExcused(target, choices?.relations.get(path));
}

/**
 * Refuses rows that point to a row beyond a boundary, with one query for each relation. A row that
 * does not exist gets the same refusal, unless `newKeys` says that the same write creates it.
 */
export async function checkLinks(
  runner: QueryRunner,
  guards: Guards,
  rows: readonly Written[],
  newKeys: (link: GuardedLink) => readonly Key[] = () => [],
): Promise<Afterwards[]> {
  // All read before the first await, after which a caller could change the objects.
  const checks = guards.links.map((link) => {
    const keys = rows.map((row) => keyIn(guards, link, row)).filter((key) => key !== undefined);
    const text = (key: Key): string => keyText(link.referenced, key);
    const created = new Set(keys.length > 0 ? newKeys(link).map(text) : []);
    const isNew = (key: Key): boolean => created.has(text(key));
    return { link, stored: keys.filter((key) => !isNew(key)), created: keys.filter(isNew) };
  });

  const afterwards: Afterwards[] = [];
  for (const { link, stored, created } of checks) {
    const { choices } = link;
    const targets = { entity: link.target, columns: link.referenced, choices };
    if (
      !(await allWithinBoundary(runner, { ...targets, keys: stored })) ||
      // The row that claims such a key may turn out to be skipped as a duplicate.
      (await anyBeyondBoundary(runner, { ...targets, keys: created }))
    ) {
      const name = `${guards.entity.name}.${link.path}`;
      const scopes = boundaryNames(link.target, choices);
      throw linkOutOfScope(
        name,
        link.target,
        scopes,
        isDeferrable(guards.entity, link.columns),
        choices,
      );
    }
    const watch = link.grants && stored.length > 0 && namesSeveralTenants();
    const check = watch && (await watchGrants(runner, link, stored));
    if (check) afterwards.push(check);
  }
  return afterwards;
}

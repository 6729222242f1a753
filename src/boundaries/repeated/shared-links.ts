import type { EntityMetadata, QueryRunner } from 'typeorm';
import type { StoredKeys } from '../../dialects/catalog/stored-keys.js';
import { ScopekitError } from '../../errors.js';
import { linksOf } from '../../scopes/declare/index.js';
import { noteRefusal } from '../../scopes/filter/index.js';
import { ownStatement } from '../../statement-origins.js';
import { dataSourceOf, escapedTable, tableRootOf } from '../../typeorm/members.js';
import { perEntity } from '../../typeorm/metadata/registry.js';
import { type BareLink, possibleBareLinksTo } from '../tenant/bare-links.js';
import { keyLevelsOf, storedKeysOf, TRUSTED_FOR_MS } from '../tenant/key-levels.js';

// A table may tell its rows apart by a tenant's column that its entity does not map, as a junction table
// (org, card, tag) does. Where ids repeat, a read or a write by those ids would then reach the rows of each tenant.

const known = new WeakMap<EntityMetadata, { until: number; link: BareLink | undefined }>();

const targetsOf = perEntity((table): EntityMetadata[] =>
  linksOf(table)
    .map(({ target }) => tableRootOf(target))
    .filter((target) => possibleBareLinksTo(target).some(({ holder }) => holder === table)),
);

/** Whether {@link refuseSharedLinks} has anything to do. */
export function mayShareLinks(entity: EntityMetadata): boolean {
  const table = tableRootOf(entity);
  if (targetsOf(table).length === 0) return false;
  const kept = known.get(table);
  return !kept || kept.link !== undefined || kept.until <= performance.now();
}

export const mayLinkByIdAlone = (table: EntityMetadata): boolean => targetsOf(table).length > 0;

/** Those of the table's links for which its keys have a tenant's column that it does not map. */
export function linksBesideTenant(
  table: EntityMetadata,
  { unique, splitBy }: StoredKeys,
): BareLink[] {
  const names = [...unique.flat(), ...splitBy].map(({ name }) => name);
  return targetsOf(table)
    .flatMap(possibleBareLinksTo)
    .filter(({ holder, level }) => holder === table && names.includes(level.column.databaseName));
}

/** Reads the whole of the linked table, but only in a schema of that very form. */
async function sharedLinkOf(
  runner: QueryRunner,
  table: EntityMetadata,
): Promise<BareLink | undefined> {
  const host = dataSourceOf(table).createQueryBuilder();
  const [stored] = await storedKeysOf(runner, [table]);
  for (const bare of stored ? linksBesideTenant(table, stored) : []) {
    const { target, referenced } = bare.link;
    const inKey = await keyLevelsOf(runner, target);
    if (!inKey.some(({ level }) => level.scope === bare.level.scope)) continue;
    const ids = referenced.map((column) => host.escape(column.databaseName)).join();
    const sql = `SELECT 1 AS one FROM ${escapedTable(host, target)} GROUP BY ${ids} HAVING COUNT(*) > 1 LIMIT 1`;
    if (((await runner.query(...ownStatement(sql))) as unknown[]).length > 0) return bare;
  }
  return undefined;
}

function sharedLink(entity: EntityMetadata, { link, level }: BareLink): Error {
  return new ScopekitError(
    'UNSUPPORTED_QUERY',
    `The required scopes cannot guard ${entity.name}: it links to ${link.target.name} by an id that more than one ${level.name} has, and does not map its own "${level.column.databaseName}". Make "${level.property}" a primary column of ${link.target.name}, so that its links have it too.`,
  );
}

/** Finds out anew, and has reads of the table refused if need be. */
export async function learnSharedLink(
  runner: QueryRunner,
  table: EntityMetadata,
): Promise<BareLink | undefined> {
  const link = await sharedLinkOf(runner, table);
  known.set(table, { link, until: performance.now() + TRUSTED_FOR_MS });
  noteRefusal(table, link && (() => sharedLink(table, link)));
  return link;
}

/** Before a write to the entity's table. */
export async function refuseSharedLinks(
  runner: QueryRunner,
  entity: EntityMetadata,
): Promise<void> {
  if (!mayShareLinks(entity)) return;
  const table = tableRootOf(entity);
  const kept = known.get(table);
  const isFresh = kept && kept.until > performance.now();
  const link = isFresh ? kept.link : await learnSharedLink(runner, table);
  if (link) throw sharedLink(entity, link);
}

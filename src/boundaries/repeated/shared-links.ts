import type { EntityMetadata, QueryRunner } from 'typeorm';
import { storedKeys } from '../../dialects/catalog/stored-keys.js';
import { dialectOf } from '../../dialects/dialect.js';
import { linksOf } from '../../scopes/declare/index.js';
import { ownStatement } from '../../statement-origins.js';
import { dataSourceOf, escapedTable, tableRootOf } from '../../typeorm/members.js';
import { perEntity } from '../../typeorm/metadata/registry.js';
import { cannotGuard } from '../errors.js';
import { type BareLink, bareLinksTo, possibleBareLinksTo } from '../tenant/bare-links.js';
import { TRUSTED_FOR_MS } from '../tenant/key-levels.js';

// A table may tell its rows apart by a tenant's column that its entity does not map, as a junction table
// (org, card, tag) does. Where ids repeat, a write by those ids would then reach the rows of each tenant.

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

/** Reads the whole of the linked table, but only in a schema of that very form. */
async function sharedLinkOf(
  runner: QueryRunner,
  table: EntityMetadata,
): Promise<BareLink | undefined> {
  const dialect = dialectOf(dataSourceOf(table));
  const host = dataSourceOf(table).createQueryBuilder();
  for (const target of targetsOf(table)) {
    for (const bare of await bareLinksTo(runner, target)) {
      if (!dialect || bare.holder !== table) continue;
      const place = { entity: table, escapedTable: escapedTable(host, table) };
      const { unique, splitBy } = await storedKeys(runner, dialect, place);
      const { databaseName } = bare.level.column;
      if (![...unique.flat(), ...splitBy].some(({ name }) => name === databaseName)) continue;

      const ids = bare.link.referenced.map((column) => host.escape(column.databaseName)).join();
      const sql = `SELECT 1 AS one FROM ${escapedTable(host, target)} GROUP BY ${ids} HAVING COUNT(*) > 1 LIMIT 1`;
      if (((await runner.query(...ownStatement(sql))) as unknown[]).length > 0) return bare;
    }
  }
  return undefined;
}

/** Before a write to the entity's table. */
export async function refuseSharedLinks(
  runner: QueryRunner,
  entity: EntityMetadata,
): Promise<void> {
  if (!mayShareLinks(entity)) return;
  const table = tableRootOf(entity);
  let kept = known.get(table);
  if (!kept || kept.until <= performance.now()) {
    kept = { link: await sharedLinkOf(runner, table), until: performance.now() + TRUSTED_FOR_MS };
    known.set(table, kept);
  }
  if (!kept.link) return;
  const { link, level } = kept.link;
  throw cannotGuard(
    entity,
    `it links to ${link.target.name} by an id that more than one ${level.name} has, and does not map its own "${level.column.databaseName}"`,
    `Make "${level.property}" a primary column of ${link.target.name}, so that its links have it too.`,
  );
}

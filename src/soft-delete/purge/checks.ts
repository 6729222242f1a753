import type { EntityMetadata } from 'typeorm';
import type { StoredForeignKey } from '../../dialects/catalog/foreign-keys.js';
import { hiddenReferrers } from '../../dialects/catalog/hidden-referrers.js';
import { type Sight, sightOf, storedColumn } from '../../dialects/catalog/stored-tables.js';
import { fitsType } from '../../dialects/values/mark-times.js';
import { markerIn } from '../assignments.js';
import { doubtAbout } from '../delete-columns.js';
import { cannotPurge, holdsNoMoment } from '../errors.js';
import type { Statements } from '../statements.js';
import type { References } from './referrers.js';

/** Refuses a table of which a purge cannot know when its rows were deleted, or what refers to them. */
export async function assertPurgeable(
  sql: Statements,
  table: EntityMetadata,
  keys: readonly StoredForeignKey[],
): Promise<void> {
  const { runner, dialect } = sql;
  const { time } = markerIn(table);
  if (!time) throw holdsNoMoment(table, 'is a flag alone');
  const doubt = doubtAbout(table, time);
  if (doubt) throw holdsNoMoment(table, doubt);

  const place = { entity: table, escapedTable: sql.table(table) };
  const stored = await storedColumn(runner, dialect, place, time.column);
  if (stored?.type && !fitsType(time, stored.type))
    throw holdsNoMoment(table, `has the type ${stored.type} in the database`);
  if (stored?.isInView) {
    throw cannotPurge(
      table,
      'it maps a view, which hides the foreign keys to the table behind it. Purge through an entity of that table.',
    );
  }

  const hidden = await hiddenReferrers(runner, dialect, table, keys);
  if (!hidden) {
    throw cannotPurge(
      table,
      "the database's user sees only some tables, and a foreign key of another could delete live rows. Grant it SELECT on the whole database, or PROCESS.",
    );
  }
  if (hidden.length > 0) {
    throw cannotPurge(
      table,
      `${hidden.join(' and ')} may hold live rows that a foreign key would change, and the database's user cannot see them. Grant it SELECT there.`,
    );
  }
}

/** Refuses where a policy could hide a referring row that no foreign key would defend. */
export async function assertSeesReferrers(
  sql: Statements,
  { undefended }: References,
): Promise<Sight> {
  const tables = undefended.map(({ escapedTable }) => escapedTable);
  const sight = await sightOf(sql.runner, sql.dialect, tables);
  const blind = undefended.find(({ escapedTable }) => sight.secured.has(escapedTable));
  if (!blind) return sight;
  throw cannotPurge(
    blind.target,
    `row-level security on ${blind.escapedTable} may hide a live row that refers to it by ${blind.name}. Purge as a role that bypasses the policies, or give that key ON DELETE RESTRICT.`,
  );
}

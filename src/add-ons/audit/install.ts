import type { QueryRunner } from 'typeorm';
import { hasForeignRows } from '../../dialects/catalog/foreign-tables.js';
import { literal } from '../../dialects/postgres-text.js';
import { ScopekitError } from '../../errors.js';
import { dataSourceOf } from '../../typeorm/members.js';
import { atSite, type Site } from './installer.js';
import { closePeriod, guardEarlierChanges, openPeriod } from './periods.js';
import { createStorage, FIRES_FOR_ROWS, functionNameOf, tableOf } from './storage.js';
import { type AuditedTable, auditedTables, boundedTables } from './tables.js';
import { triggerBody } from './trigger.js';

/** Triggers fire by name. Ours must come first, or a change that another makes to the row would be recorded before its cause. */
const ROW_TRIGGER = '"!scopekit_audit"';
const TRUNCATE_TRIGGER = '"!scopekit_audit_truncate"';

/** Under the writer's own settings, JSON may get a rounded float, or an interval or a range that another session misreads. */
const PRINTING =
  'SET extra_float_digits = 3 SET IntervalStyle = postgres SET DateStyle = ISO SET bytea_output = hex';

/** An audited table as the database has it. */
interface Found {
  readonly table: AuditedTable;
  /** Itself and its partitions. */
  readonly parts: readonly string[];
  readonly columns: readonly string[];
  /** The path under which its trigger has recorded so far, if it has one. */
  readonly recordedAs: string | undefined;
}

async function openPaths({ run, storage }: Site): Promise<string[]> {
  const rows = await run<{ path: string }>(
    `SELECT table_name AS path FROM ${storage.periods} WHERE until IS NULL`,
  );
  return rows.map(({ path }) => path);
}

async function lookUp(
  { run }: Site,
  table: AuditedTable,
  open: readonly string[],
): Promise<Found | undefined> {
  const [found] = await run<{ parts: string[]; columns: string[]; functions: string[] }>(
    `SELECT ARRAY(SELECT oid::regclass::text UNION SELECT relid::text FROM pg_partition_tree(oid)) AS parts,
            ARRAY(SELECT attname::text FROM pg_attribute WHERE attrelid = c.oid AND attnum > 0 AND NOT attisdropped) AS columns,
            ARRAY(SELECT proname::text FROM pg_trigger JOIN pg_proc p ON p.oid = tgfoid WHERE tgrelid = c.oid AND ${FIRES_FOR_ROWS}) AS functions
     FROM pg_class c WHERE oid = to_regclass($1)`,
    tableOf(table.entity),
  );
  return (
    found && {
      ...found,
      table,
      recordedAs: open.find((path) => found.functions.includes(functionNameOf(path))),
    }
  );
}

/** A renamed table has kept its trigger, and takes its history along. One that was made anew has lost it. */
async function followTables(
  { run, storage, actionOf }: Site,
  all: readonly Found[],
): Promise<void> {
  const changed = all.filter(({ table, recordedAs }) => recordedAs !== table.entity.tablePath);
  const renamed = changed.filter(({ recordedAs }) => recordedAs !== undefined);
  const pathsOf = (list: readonly Found[]): string[] =>
    list.map(({ table }) => table.entity.tablePath);
  const oldPaths = renamed.flatMap(({ recordedAs }) => recordedAs ?? []);

  for (const path of [...pathsOf(changed), ...oldPaths])
    await run(`DROP FUNCTION IF EXISTS ${actionOf(path)} CASCADE`);
  // It is not known when the trigger was lost, so no moment of that period can be trusted.
  await run(
    `DELETE FROM ${storage.periods} WHERE until IS NULL AND table_name = ANY($1) AND table_name <> ALL($2)`,
    pathsOf(changed),
    oldPaths,
  );
  if (renamed.length === 0) return;

  // The table that had the name before is another, and its rows must not pass for those of this one.
  const taken = pathsOf(renamed).filter((path) => !oldPaths.includes(path));
  await run(`DELETE FROM ${storage.periods} WHERE table_name = ANY($1)`, taken);
  await run(
    `UPDATE ${storage.changes} SET table_name = table_name || ' (replaced)', guarded = true WHERE table_name = ANY($1)`,
    taken,
  );
  for (const name of [storage.changes, storage.periods]) {
    await run(
      `UPDATE ${name} SET table_name = ($2::text[])[array_position($1::text[], table_name)] WHERE table_name = ANY($1)`,
      oldPaths,
      pathsOf(renamed),
    );
  }
}

async function start(site: Site, { table, parts, columns }: Found): Promise<void> {
  const { run, storage, actionOf } = site;
  if (await hasForeignRows((sql, values = []) => run(sql, ...values), tableOf(table.entity))) {
    throw new ScopekitError(
      'UNSUPPORTED_DATABASE',
      `The audit trail cannot record ${table.entity.name}, as its rows lie on another server. Take @Audited off it.`,
    );
  }
  const action = actionOf(table.entity.tablePath);
  // With its owner's rights, so that any role that may write the table is recorded, and none needs the history.
  await run(`
    CREATE OR REPLACE FUNCTION ${action} RETURNS trigger LANGUAGE plpgsql SECURITY DEFINER SET search_path = pg_catalog, pg_temp ${PRINTING}
    AS ${literal(triggerBody(table, columns, storage))};
    REVOKE ALL ON FUNCTION ${action} FROM PUBLIC;
    CREATE OR REPLACE TRIGGER ${ROW_TRIGGER} AFTER INSERT OR UPDATE OR DELETE ON ${tableOf(table.entity)} FOR EACH ROW EXECUTE FUNCTION ${action}`);
  // A TRUNCATE trigger, unlike a row's, is not passed on to partitions.
  for (const name of parts)
    await run(
      `CREATE OR REPLACE TRIGGER ${TRUNCATE_TRIGGER} BEFORE TRUNCATE ON ${name} EXECUTE FUNCTION ${action}`,
    );
  await openPeriod(site, table);
}

async function stop(site: Site, isStopped: (tablePath: string) => boolean): Promise<void> {
  for (const path of (await openPaths(site)).filter(isStopped)) {
    await site.run(`DROP FUNCTION IF EXISTS ${site.actionOf(path)} CASCADE`);
    await closePeriod(site, path);
  }
}

/**
 * Creates the history's tables, and makes the triggers match the `@Audited` entities of the data
 * source. Run it again when those change. Returns the tables that are recorded.
 *
 * @example
 * async up(queryRunner: QueryRunner) { await installAudit(queryRunner); }
 */
export async function installAudit(queryRunner: QueryRunner): Promise<string[]> {
  return atSite(queryRunner, async (site) => {
    const dataSource = dataSourceOf(queryRunner);
    const tables = auditedTables(dataSource);
    if (!site.isCreated) await site.run(createStorage(site.storage));

    const open = await openPaths(site);
    const found: Found[] = [];
    for (const table of tables) {
      const each = await lookUp(site, table, open);
      // An early migration runs with today's entities, of which some have no table yet.
      if (each) found.push(each);
    }
    await followTables(site, found);

    // A table that this data source does not know may be another app's.
    const unmarked = new Set(dataSource.entityMetadatas.map(({ tablePath }) => tablePath));
    for (const { entity } of tables) unmarked.delete(entity.tablePath);
    await stop(site, (path) => unmarked.has(path));
    for (const table of boundedTables(dataSource))
      if (unmarked.has(table.entity.tablePath)) await guardEarlierChanges(site, table);

    for (const each of found) await start(site, each);
    return found.map(({ table }) => table.entity.tablePath);
  });
}

/**
 * Removes all the triggers. The history stays.
 *
 * @example
 * async down(queryRunner: QueryRunner) { await uninstallAudit(queryRunner); }
 */
export async function uninstallAudit(queryRunner: QueryRunner): Promise<void> {
  await atSite(queryRunner, async (site) => {
    if (site.isCreated) await stop(site, () => true);
  });
}

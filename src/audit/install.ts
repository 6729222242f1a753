import { createHash } from 'node:crypto';
import type { EntityMetadata, QueryRunner } from 'typeorm';
import { invalidArgument, missingSetup, ScopekitError } from '../errors.js';
import { atomically } from '../soft-delete/atomically.js';
import { dataSourceOf } from '../typeorm/members.js';
import {
  createStorage,
  FORMAT,
  literal,
  NOW,
  qualified,
  type Storage,
  storageOf,
} from './storage.js';
import { type AuditedTable, auditedTables, requirePostgres, tenantKeyOf } from './tables.js';
import { triggerBody } from './trigger.js';

/** Triggers fire by name. Ours must come first, or a change that another makes to the row would be recorded before its cause. */
const ROW_TRIGGER = '"!scopekit_audit"';
const TRUNCATE_TRIGGER = '"!scopekit_audit_truncate"';

interface Site {
  readonly run: <Row = unknown>(sql: string, ...parameters: unknown[]) => Promise<Row[]>;
  readonly storage: Storage;
  readonly isCreated: boolean;
  readonly functionOf: (tablePath: string) => string;
}

/** All or nothing, and one process at a time. */
function atSite<T>(runner: QueryRunner, body: (site: Site) => Promise<T>): Promise<T> {
  if (typeof (runner as Partial<QueryRunner> | undefined)?.startTransaction !== 'function') {
    throw invalidArgument('The audit trail', 'a query runner', runner);
  }
  const dataSource = dataSourceOf(runner);
  requirePostgres(dataSource);
  const run: Site['run'] = (sql, ...parameters) =>
    runner.query(sql, parameters.length > 0 ? parameters : undefined);

  return atomically(runner, async () => {
    const [server] = await run<{ version: string; schema: string }>(
      `SELECT pg_advisory_xact_lock(hashtext('scopekit audit')), current_setting('server_version') AS version, current_schema() AS schema`,
    );
    if (!server || Number.parseInt(server.version) < 14) {
      throw new ScopekitError(
        'UNSUPPORTED_DATABASE',
        `The audit trail needs PostgreSQL 14 or later, not ${server?.version ?? 'this one'}.`,
      );
    }
    const { schema = server.schema } = dataSource.options as { schema?: string };
    const storage = storageOf(dataSource, schema);
    const [found] = await run<{ format: string | null }>(
      `SELECT obj_description(oid, 'pg_class') AS format FROM pg_class WHERE oid = to_regclass($1)`,
      storage.changes,
    );
    if (found && found.format !== FORMAT) {
      throw missingSetup(
        `${storage.changes} is not in the ${FORMAT}, but in "${found.format ?? ''}". Upgrade typeorm-scopekit, or rename that table.`,
      );
    }
    const functionOf = (tablePath: string): string =>
      qualified(
        schema,
        `scopekit_audit_${createHash('sha256').update(tablePath).digest('hex').slice(0, 16)}`,
      );
    return body({ run, storage, isCreated: found !== undefined, functionOf });
  });
}

/** Notes that the table is recorded, and within which boundaries. */
async function openPeriod({ run, storage }: Site, table: AuditedTable): Promise<void> {
  const bounds = [table.entity.tablePath, tenantKeyOf(table), table.isGuarded];
  const isOpen = 'table_name = $1 AND until IS NULL';
  const isSameTenant = 'tenant_key IS NOT DISTINCT FROM $2';
  const unchanged = await run(
    `SELECT FROM ${storage.periods} WHERE ${isOpen} AND ${isSameTenant} AND guarded = $3`,
    ...bounds,
  );
  if (unchanged.length > 0) return;

  // What was recorded before a boundary existed may be anyone's.
  await run(
    `UPDATE ${storage.changes} SET guarded = true
     WHERE table_name = $1 AND NOT guarded AND ($3 OR $2::text IS NOT NULL AND NOT ${isSameTenant})`,
    ...bounds,
  );
  await run(
    `WITH open AS (
       UPDATE ${storage.periods} SET tenant_key = $2, tenant_since = CASE WHEN ${isSameTenant} THEN tenant_since ELSE ${NOW} END, guarded = $3
       WHERE ${isOpen} RETURNING 1)
     INSERT INTO ${storage.periods} (table_name, since, tenant_key, tenant_since, guarded)
     SELECT $1, moment, $2, moment, $3 FROM ${NOW} moment WHERE NOT EXISTS (TABLE open)`,
    ...bounds,
  );
}

async function start(site: Site, table: AuditedTable): Promise<boolean> {
  const { run, storage, functionOf } = site;
  const { tablePath, schema, tableName } = table.entity;
  // A TRUNCATE trigger, unlike a row's, is not passed on to partitions.
  const parts = await run<{ name: string }>(
    `SELECT DISTINCT oid::regclass::text AS name FROM pg_class
     WHERE oid = to_regclass($1) OR oid IN (SELECT relid FROM pg_partition_tree(to_regclass($1)))`,
    qualified(schema, tableName),
  );
  // An early migration runs with today's entities, of which some have no table yet.
  if (parts.length === 0) return false;

  const action = `${functionOf(tablePath)}()`;
  // A table that was dropped and made again has lost its trigger, and what happened since is not known.
  await run(
    `DELETE FROM ${storage.periods} WHERE table_name = $1 AND until IS NULL
     AND NOT EXISTS (SELECT FROM pg_trigger WHERE tgrelid = to_regclass($2) AND tgfoid = to_regprocedure($3))`,
    tablePath,
    qualified(schema, tableName),
    action,
  );
  // With its owner's rights, so that any role that may write the table is recorded, and none needs the history.
  await run(`
    CREATE OR REPLACE FUNCTION ${action} RETURNS trigger LANGUAGE plpgsql SECURITY DEFINER SET search_path = pg_catalog, pg_temp
    AS ${literal(triggerBody(table, storage))};
    REVOKE ALL ON FUNCTION ${action} FROM PUBLIC;
    CREATE OR REPLACE TRIGGER ${ROW_TRIGGER} AFTER INSERT OR UPDATE OR DELETE ON ${qualified(schema, tableName)} FOR EACH ROW EXECUTE FUNCTION ${action}`);
  for (const { name } of parts) {
    await run(
      `CREATE OR REPLACE TRIGGER ${TRUNCATE_TRIGGER} BEFORE TRUNCATE ON ${name} EXECUTE FUNCTION ${action}`,
    );
  }
  await openPeriod(site, table);
  return true;
}

async function stop(
  { run, storage, functionOf }: Site,
  isStopped: (tablePath: string) => boolean,
): Promise<void> {
  const open = await run<{ path: string }>(
    `SELECT table_name AS path FROM ${storage.periods} WHERE until IS NULL`,
  );
  for (const { path } of open.filter((period) => isStopped(period.path))) {
    await run(`DROP FUNCTION IF EXISTS ${functionOf(path)}() CASCADE`);
    await run(
      `UPDATE ${storage.periods} SET until = ${NOW} WHERE table_name = $1 AND until IS NULL`,
      path,
    );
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
    const has = (entities: readonly EntityMetadata[], path: string): boolean =>
      entities.some(({ tablePath }) => tablePath === path);
    // A table that this data source does not know may be another app's.
    await stop(
      site,
      (path) =>
        has(dataSource.entityMetadatas, path) &&
        !has(
          tables.map(({ entity }) => entity),
          path,
        ),
    );

    const started: string[] = [];
    for (const table of tables) if (await start(site, table)) started.push(table.entity.tablePath);
    return started;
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

import type { QueryRunner } from 'typeorm';
import { invalidArgument, missingSetup, ScopekitError } from '../../errors.js';
import { atomically } from '../../sql/atomically.js';
import { dataSourceOf } from '../../typeorm/members.js';
import { FORMAT, functionNameOf, qualified, type Storage, storageOf } from './storage.js';
import { requirePostgres } from './tables.js';

/** The database in which the trail is being installed or removed. */
export interface Site {
  readonly run: <Row = unknown>(sql: string, ...parameters: unknown[]) => Promise<Row[]>;
  readonly storage: Storage;
  readonly isCreated: boolean;
  /** The call of a table's trigger function. */
  readonly actionOf: (tablePath: string) => string;
}

/** All or nothing, and one process at a time. */
export function atSite<T>(runner: QueryRunner, body: (site: Site) => Promise<T>): Promise<T> {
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
    const actionOf = (tablePath: string): string =>
      `${qualified(schema, functionNameOf(tablePath))}()`;
    return body({ run, storage, isCreated: found !== undefined, actionOf });
  });
}

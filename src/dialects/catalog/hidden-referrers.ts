import type { EntityMetadata, ObjectLiteral, QueryRunner } from 'typeorm';
import type { Dialect } from '../dialect.js';
import type { StoredForeignKey } from './foreign-keys.js';

/** The bits of InnoDB's TYPE for ON DELETE CASCADE and SET NULL. */
const ACTS_ON_DELETE = 3;

/** What SHOW GRANTS fails with on a server that runs without privileges, and so hides nothing. */
const OPTION_PREVENTS_STATEMENT = 1290;

/** InnoDB's own list of foreign keys. MariaDB spells the names in it as those of files. */
function dictionaryQuery(isMariaDb: boolean): string {
  const part = (column: string, side: number): string => {
    const name = `SUBSTRING_INDEX(${column}, '/', ${side})`;
    return isMariaDb
      ? `CONVERT(CONVERT(CAST(${name} AS BINARY) USING filename) USING utf8mb4)`
      : name;
  };
  return `
    SELECT ${part('FOR_NAME', 1)} AS in_schema, ${part('FOR_NAME', -1)} AS in_table
    FROM information_schema.${isMariaDb ? 'INNODB_SYS_FOREIGN' : 'INNODB_FOREIGN'}
    WHERE ${part('REF_NAME', 1)} = ? AND ${part('REF_NAME', -1)} = ? AND TYPE & ${ACTS_ON_DELETE}`;
}

function driverErrorOf(error: unknown): ObjectLiteral {
  return (error as { driverError?: ObjectLiteral } | null)?.driverError ?? {};
}

/** Whether a line of SHOW GRANTS gives a privilege on all of a database, or of the server. */
function gives(grant: string, privilege: string, database?: string): boolean {
  const [, list = '', on = ''] = /^GRANT (.+?) ON (\S+)\.\* TO /.exec(grant) ?? [];
  if (!list.split(', ').some((name) => name === privilege || name === 'ALL PRIVILEGES'))
    return false;
  if (on === '*' || database === undefined) return on === '*';
  const pattern = on.replace(/^[`"]|[`"]$/g, '').replace(/\\?./g, (text) => {
    if (text === '%' || text === '_') return text === '%' ? '.*' : '.';
    return text.slice(-1).replace(/\W/, '\\$&');
  });
  return new RegExp(`^${pattern}$`).test(database);
}

/**
 * MySQL lists only the foreign keys of tables on which the user has a privilege. This gives the other
 * tables that a DELETE would change, or nothing if even the entity's own database may hold some.
 */
export async function hiddenReferrers(
  runner: QueryRunner,
  dialect: Dialect,
  entity: EntityMetadata,
  visible: readonly StoredForeignKey[],
): Promise<string[] | undefined> {
  if (dialect !== 'mysql') return [];
  const rows = <Row>(sql: string, parameters?: unknown[]): Promise<Row[]> =>
    runner.query(sql, parameters) as Promise<Row[]>;
  const listed = await rows<ObjectLiteral>('SHOW GRANTS').catch((error: unknown) => {
    if (driverErrorOf(error).errno !== OPTION_PREVENTS_STATEMENT) throw error;
  });
  if (!listed) return [];
  const grants = listed.flatMap(Object.values).map(String);
  const has = (privilege: string, database?: string): boolean =>
    grants.some((grant) => gives(grant, privilege, database));
  const [server] = await rows<{ version: string; current: string }>(
    'SELECT VERSION() AS version, DATABASE() AS `current`',
  );
  const database = entity.database ?? server?.current;
  const isMariaDb = server?.version.includes('MariaDB') ?? false;

  // MariaDB is sure to refuse without the privilege, and the attempt would be logged as an error.
  const all =
    isMariaDb && !has('PROCESS')
      ? undefined
      : await rows<Record<'in_schema' | 'in_table', string>>(dictionaryQuery(isMariaDb), [
          database,
          entity.tableName,
        ]).catch(() => undefined);
  if (!all) return has('SELECT', database) ? [] : undefined;
  const known = visible.map(({ schema, table }) => `${String(schema)}.${table}`.toLowerCase());
  return all
    .map((row) => `${row.in_schema}.${row.in_table}`)
    .filter((name) => !known.includes(name.toLowerCase()));
}

/** Whether a statement failed for want of a privilege, or on a row that still refers to a deleted one. */
export function obstacleOf(error: unknown): 'privilege' | 'referrer' | undefined {
  const { code, errno } = driverErrorOf(error);
  if (code === '42501' || [1044, 1142, 1143].includes(errno as number)) return 'privilege';
  const refers = code === '23503' || code === '23001' || [1217, 1451].includes(errno as number);
  return refers ? 'referrer' : undefined;
}

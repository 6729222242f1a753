import type { QueryRunner } from 'typeorm';
import type { Dialect } from '../dialect.js';
import { postgresTypesOf, type StoredType, typeInRow, type TypeRow } from './view-columns.js';

export interface ExpressionType extends StoredType {
  /** The digits that MySQL shows of a decimal. */
  readonly scale?: number;
  /** A function in it that the database knows to change between calls. */
  readonly volatileCall?: string | undefined;
}

/** A statement that finds no row, and selects only the expression, as `probed`. */
export interface Probe {
  readonly sql: string;
  readonly parameters: unknown[];
  /** The names of the functions that it calls, of letters, digits and underscores. */
  readonly calls: readonly string[];
}

async function onPostgres(runner: QueryRunner, probe: Probe): Promise<ExpressionType> {
  const names = probe.calls.map((name) => `'${name.toLowerCase()}'`).join(', ');
  const volatile = `SELECT proname FROM pg_proc WHERE proname = ANY (CAST(ARRAY[${names}] AS name[]))
    GROUP BY proname HAVING bool_and(provolatile = 'v') LIMIT 1`;
  const seed = `SELECT CAST((${volatile}) AS text), CAST(pg_typeof(probed) AS oid), false
    FROM (SELECT 1) one LEFT JOIN (${probe.sql}) none ON true`;
  const [row] = (await runner.query(postgresTypesOf(seed), probe.parameters)) as [TypeRow];
  return { ...typeInRow('postgres', row), volatileCall: row.name };
}

/** As the drivers `mysql` and `mysql2` describe a column of a result. */
interface MysqlField {
  readonly type: number;
  readonly flags: number;
  readonly decimals: number;
  readonly characterSet?: number;
  readonly charsetNr?: number;
}

interface MysqlConnection {
  query(
    sql: string,
    values: unknown[],
    done: (error: Error | null, rows: unknown, fields?: MysqlField[]) => void,
  ): void;
}

/** By the numbers of the client protocol. */
const MYSQL_TYPES: readonly (readonly [string, readonly number[]])[] = [
  ['bigint', [1, 2, 3, 8, 9, 13]],
  ['decimal', [0, 246]],
  ['double', [4, 5]],
  ['timestamp', [7]],
  ['date', [10, 14]],
  ['time', [11]],
  ['datetime', [12]],
  ['json', [245]],
  ['longtext', [15, 249, 250, 251, 252, 253, 254]],
];
const [ENUM_OR_SET, BINARY] = [256 | 2048, 63];

/** No SQL function tells a type there, and TypeORM drops the description that comes with a result. */
async function onMysql(runner: QueryRunner, { sql, parameters }: Probe): Promise<ExpressionType> {
  const connection = (await runner.connect()) as MysqlConnection;
  const field = await new Promise<MysqlField | undefined>((resolve, reject) => {
    connection.query(sql, parameters, (error, _, fields) => {
      if (error) reject(error);
      else resolve(fields?.[0]);
    });
  });
  if (!field || field.flags & ENUM_OR_SET) return { type: 'set' };
  const type = MYSQL_TYPES.find(([, numbers]) => numbers.includes(field.type))?.[0] ?? 'unknown';
  const isBytes = type === 'longtext' && (field.characterSet ?? field.charsetNr) === BINARY;
  return { type: isBytes ? 'varbinary' : type, scale: field.decimals };
}

/** SQLite is not asked, as there each value has its own type. */
export function expressionTypeOf(
  runner: QueryRunner,
  dialect: Exclude<Dialect, 'sqlite'>,
  probe: Probe,
): Promise<ExpressionType> {
  return dialect === 'postgres' ? onPostgres(runner, probe) : onMysql(runner, probe);
}

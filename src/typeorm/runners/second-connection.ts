import type { DataSource, ObjectLiteral } from 'typeorm';

interface Client {
  query(sql: string, parameters?: unknown[]): Promise<{ rows: ObjectLiteral[] }>;
  on(event: 'error', listener: () => void): unknown;
  off(event: 'error', listener: () => void): unknown;
}

/** The pool of node-postgres, which TypeORM's driver holds as `master`. */
interface Pool {
  readonly Client?: new (
    options: object,
  ) => Client & Record<'connect' | 'end', () => Promise<void>>;
  readonly options: { readonly max: number };
  readonly idleCount: number;
  readonly totalCount: number;
  readonly waitingCount: number;
  connect(): Promise<Client & { release(isBroken: boolean): void }>;
}

export type Query = (sql: string, parameters?: unknown[]) => Promise<ObjectLiteral[]>;

const ignore = (): void => undefined;

/**
 * Runs `body` on a further connection to the primary PostgreSQL. The caller holds one already, so
 * callers that waited for a full pool would wait for each other: then one is opened beside the pool.
 */
export async function onSecondConnection<T>(
  dataSource: DataSource,
  body: (query: Query) => Promise<T>,
): Promise<T> {
  const { master: pool } = dataSource.driver as { master?: Pool };
  if (!pool?.Client) throw new Error('the driver has no pool of connections');
  const run = (client: Client): Promise<T> =>
    body(async (sql, parameters) => (await client.query(sql, parameters)).rows);

  if (pool.idleCount + pool.options.max - pool.totalCount > pool.waitingCount) {
    const client = await pool.connect();
    // A lost connection also fails its query, and without a listener it would end the process.
    client.on('error', ignore);
    let isBroken = true;
    try {
      const result = await run(client);
      isBroken = false;
      return result;
    } finally {
      client.release(isBroken);
      client.off('error', ignore);
    }
  }
  const client = new pool.Client(pool.options);
  client.on('error', ignore);
  try {
    await client.connect();
    return await run(client);
  } finally {
    await client.end().catch(ignore);
  }
}

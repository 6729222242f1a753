import type { Driver, ObjectLiteral, QueryRunner } from 'typeorm';
import { PostgresQueryRunner } from 'typeorm/driver/postgres/PostgresQueryRunner.js';
import { reworded } from '../../statement-origins.js';
import type { HookPoint, Method } from '../hook-points.js';
import { standIn } from '../stand-ins.js';

type Query = (
  this: QueryRunner,
  sql: string,
  parameters?: unknown,
  isStructured?: boolean,
) => Promise<unknown>;

interface Client {
  query(sql: string, parameters: unknown[]): Promise<unknown>;
}

export const postgresQuery: HookPoint<Query> = {
  label: 'PostgresQueryRunner.query',
  owner: PostgresQueryRunner.prototype,
  name: 'query',
};

/** For one `query`, which sends its SQL to what `connect` gives. Loggers, subscribers and errors get it without the ending. */
export function appending(runner: QueryRunner, ending: string): QueryRunner {
  return standIn(runner, {
    async connect(): Promise<Client> {
      const client = (await runner.connect()) as Client;
      return {
        query: (sql, parameters) => client.query(...reworded([sql, parameters], sql + ending)),
      };
    },
  });
}

type Obtain = (this: Driver) => Promise<[connection: object, release: unknown]>;
type StreamClass = new (sql: string, values?: unknown[]) => object;

/** Where one driver gets its connections, and the class of its streams. */
export function connectionPoints(owner: Driver): {
  connections: HookPoint<Obtain>[];
  streams: HookPoint<(this: Driver) => StreamClass>;
} {
  const point = <M extends Method>(name: string): HookPoint<M> => ({
    label: `PostgresDriver.${name}`,
    owner,
    name,
  });
  return {
    connections: [point('obtainMasterConnection'), point('obtainSlaveConnection')],
    streams: point('loadStreamDependency'),
  };
}

export interface Pool {
  query(sql: string): Promise<{ rows: ObjectLiteral[] }>;
}

/** The module of node-postgres that a driver has loaded, and the pools of its replicas. */
export function driverParts(driver: Driver): { module: unknown; replicas: readonly Pool[] } {
  const { postgres, slaves = [] } = driver as { postgres?: unknown; slaves?: Pool[] };
  return { module: postgres, replicas: slaves };
}

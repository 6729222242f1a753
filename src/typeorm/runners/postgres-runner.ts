import type { QueryRunner } from 'typeorm';
import { PostgresQueryRunner } from 'typeorm/driver/postgres/PostgresQueryRunner.js';
import type { HookPoint } from '../hook-points.js';
import { standIn } from '../stand-ins.js';

type Query = (
  this: QueryRunner,
  sql: string,
  parameters?: unknown,
  isStructured?: boolean,
) => Promise<unknown>;

interface Client {
  query(sql: string, parameters: unknown): Promise<unknown>;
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
      return { query: (sql, parameters) => client.query(sql + ending, parameters) };
    },
  });
}

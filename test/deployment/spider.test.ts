import 'reflect-metadata';
import { createConnection } from 'mysql2/promise';
import { DataSource } from 'typeorm';
import { runWithContext, scopeRepository } from 'typeorm-scopekit';
import { afterAll, beforeAll, describe, expect, onTestFinished, test } from 'vitest';
import { refused } from '../support/database.js';
import { startMariadb } from '../support/mariadb-servers.js';
import {
  columnsOf,
  seedSharded,
  shardedEntities,
  TABLES,
  workAsTenant,
} from '../support/schemas/sharded.js';

// It needs Debian's mariadb-plugin-spider. Each tenant has a server, and that of tenant 2 is stopped.
describe.runIf(process.env.TEST_SPIDER)("behind MariaDB's Spider", () => {
  const servers = [];
  const asOrg = (org, body) => runWithContext({ org }, body);
  const definitionOf = (table) =>
    `CREATE TABLE ${table} (${columnsOf(table, { moment: 'datetime(6)' })})`;

  beforeAll(async () => {
    servers.push(await startMariadb('--plugin-load-add=ha_spider'));
    const front = await createConnection(servers[0].url);
    for (const org of [1, 2]) {
      servers.push(await startMariadb());
      const { url, port } = servers[org];
      const shard = await createConnection(url);
      for (const table of Object.keys(TABLES)) await shard.query(definitionOf(table));
      await shard.end();
      await front.query(
        `CREATE SERVER shard_${org} FOREIGN DATA WRAPPER mysql OPTIONS (HOST '127.0.0.1', PORT ${port}, DATABASE 'app', USER 'root')`,
      );
    }
    const parts = [1, 2].map(
      (org) => `PARTITION p${org} VALUES IN (${org}) COMMENT 'srv "shard_${org}"'`,
    );
    for (const table of Object.keys(TABLES))
      await front.query(
        `${definitionOf(table)} ENGINE=SPIDER COMMENT 'wrapper "mysql", table "${table}"' PARTITION BY LIST (org) (${parts})`,
      );
    await seedSharded(front, [2]);
    await front.end();
    await servers.pop().stop();
  });
  afterAll(async () => {
    for (const server of servers) await server.stop();
  });

  async function sourceOf(hasWholeKey) {
    const source = await new DataSource({
      type: 'mariadb',
      url: servers[0].url,
      entities: shardedEntities(hasWholeKey),
    }).initialize();
    onTestFinished(() => source.destroy());
    for (const table of Object.keys(TABLES))
      await source.query(`DELETE FROM ${table} WHERE org = 1`);
    await seedSharded(source, [1]);
    return source;
  }

  describe.each([
    ['(org, id)', true],
    ['id', false],
  ])("where the entity's key is %s", (_, hasWholeKey) => {
    test("a tenant works while the other tenants' shard is stopped", async () => {
      const source = await sourceOf(hasWholeKey);
      await expect(asOrg(2, () => source.manager.count('board'))).rejects.toThrow('shard_2');
      await workAsTenant(source);
    });

    test('a cascade inside a transaction is refused by name, and writes nothing', async () => {
      const source = await sourceOf(hasWholeKey);
      await asOrg(1, async () => {
        await source.transaction(async (manager) => {
          await manager.update('board', { id: 1 }, { name: 'kept' });
          const call = () => manager.softDelete('board', { id: 1 });
          await refused(call, 'UNSUPPORTED_QUERY', /savepoint.*Spider/);
        });
        expect(await source.manager.countBy('board', { name: 'kept' })).toBe(1);
      });
    });

    test('an upsert changes one row and adds another', async () => {
      const boards = scopeRepository(await sourceOf(hasWholeKey), 'board');
      await asOrg(1, async () => {
        const rows = [1, 9].map((id) => ({ id, name: `up-${id}` }));
        await boards.upsert(rows, ['org', 'id']);
        const names = (await boards.find()).map(({ name }) => name);
        expect(names.sort()).toEqual(['1-2', 'up-1', 'up-9']);
      });
    });
  });
});

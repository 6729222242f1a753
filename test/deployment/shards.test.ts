import 'reflect-metadata';
import { DataSource } from 'typeorm';
import { runWithContext, scopeRepository } from 'typeorm-scopekit';
import { Audited, installAudit } from 'typeorm-scopekit/audit';
import { afterAll, beforeAll, describe, expect, onTestFinished, test } from 'vitest';
import { startPostgres } from '../../examples/embedded-postgres.js';
import { refused, useDatabase } from '../support/database.js';
import { connect } from '../support/postgres-servers.js';
import { connectAs, createRole, dropRoles, firstValues, install } from '../support/row-security.js';
import {
  columnsOf,
  MANY,
  seedSharded,
  shardedEntities,
  TABLES,
  workAsTenant,
} from '../support/schemas/sharded.js';

// The recipe of docs/deployment.md. Each tenant has a server, and that of tenant 2 is stopped.

const db = useDatabase([]);
const shards = [];
const asOrg = (org, body) => runWithContext({ org }, body);

beforeAll(async () => {
  await db.owner.query('CREATE EXTENSION postgres_fdw');
  for (const table of Object.keys(TABLES))
    await db.owner.query(
      `CREATE TABLE ${table} (${columnsOf(table, { key: false })}) PARTITION BY LIST (org)`,
    );

  for (const org of [1, 2]) {
    const shard = await startPostgres();
    shards.push(shard);
    const { hostname, port, username, password } = new URL(shard.url);
    await db.owner.query(`
      CREATE SERVER shard_${org} FOREIGN DATA WRAPPER postgres_fdw OPTIONS (host '${hostname}', port '${port}', dbname 'postgres');
      CREATE USER MAPPING FOR PUBLIC SERVER shard_${org} OPTIONS (user '${username}', password '${password}')`);
    const client = await connect(shard.url);
    for (const table of Object.keys(TABLES)) {
      await client.query(`CREATE TABLE ${table} (${columnsOf(table)})`);
      await db.owner.query(
        `CREATE FOREIGN TABLE ${table}_${org} PARTITION OF ${table} FOR VALUES IN (${org}) SERVER shard_${org} OPTIONS (table_name '${table}')`,
      );
    }
    await client.end();
  }
  await seedSharded(db.owner, [2]);
  await shards.pop().stop();
});
afterAll(async () => {
  for (const shard of shards) await shard.stop();
});

async function sourceOf(hasWholeKey) {
  const source = await new DataSource({
    ...db.options,
    entities: shardedEntities(hasWholeKey),
  }).initialize();
  onTestFinished(() => source.destroy());
  for (const table of Object.keys(TABLES)) await source.query(`DELETE FROM ${table} WHERE org = 1`);
  await seedSharded(source, [1]);
  return source;
}

describe.each([
  ['(org, id)', true],
  ['id', false],
])("behind postgres_fdw, where the entity's key is %s", (_, hasWholeKey) => {
  test("a tenant works while the other tenants' shard is stopped", async () => {
    const source = await sourceOf(hasWholeKey);
    await expect(asOrg(2, () => source.manager.count('board'))).rejects.toThrow('shard_2');
    await workAsTenant(source);
  });

  test.each(['READ COMMITTED', 'REPEATABLE READ'])(
    "under %s a cascade misses no child that is newer than the shard's snapshot",
    async (level) => {
      const source = await sourceOf(hasWholeKey);
      const deleting = (before) =>
        source.transaction(level, async (manager) => {
          await manager.count('card');
          await before(manager);
          await manager.softDelete('board', { id: 1 });
        });
      await asOrg(1, async () => {
        const late = () => source.query('INSERT INTO card (org, id, board_id) VALUES (1, 5000, 1)');
        await expect(deleting(late)).rejects.toMatchObject({ code: '40001' });
        await deleting((manager) =>
          manager.query('UPDATE card SET board_id = 2 WHERE org = 1 AND id = 1'),
        );
        expect(await source.manager.countBy('card', { board_id: 1 })).toBe(0);
        expect(await source.manager.count('card')).toBe(MANY + 1);
      });
    },
  );

  test('an upsert is refused by name, and writes nothing', async () => {
    const boards = scopeRepository(await sourceOf(hasWholeKey), 'board');
    await asOrg(1, async () => {
      const upsert = (on) => on.upsert([{ id: 1, name: 'x' }, { id: 9 }], ['org', 'id']);
      await refused(() => upsert(boards), 'UNSUPPORTED_QUERY', /board.*postgres_fdw.*save/);
      const inTransaction = () =>
        boards.manager.transaction((manager) => upsert(manager.getRepository('board')));
      await refused(inTransaction, 'UNSUPPORTED_QUERY', 'postgres_fdw');
      await boards
        .createQueryBuilder()
        .insert()
        .values([{ id: 1 }, { id: 8 }])
        .orIgnore()
        .execute();
      expect((await boards.find()).map(({ name }) => name).sort()).toEqual(['1-1', '1-2', 'new']);
    });
  });
});

test("under row-level security, raw SQL reads the tenant's shard alone, and cannot write another's", async () => {
  const owner = await sourceOf(true);
  const role = await createRole(owner);
  onTestFinished(() => dropRoles(db.owner, role));
  await owner.query(`GRANT ALL ON ALL TABLES IN SCHEMA public TO ${role}`);
  await install(owner, role);
  await refused(
    () => connectAs(role, owner.options),
    'MISSING_SETUP',
    'REVOKE INSERT, UPDATE ON board',
  );
  await owner.query(
    `REVOKE INSERT, UPDATE ON board, card, remark FROM ${role}, ${role}_admin_partial`,
  );
  const app = await connectAs(role, owner.options, { only: 'raw' });
  onTestFinished(() => app.destroy());

  await asOrg(1, async () => {
    expect(firstValues(await app.query('SELECT COUNT(*)::int FROM card'))).toEqual([MANY + 1]);
    for (const sql of ['TABLE card_2', 'INSERT INTO board (org, id) VALUES (2, 3)'])
      await expect(app.query(sql)).rejects.toThrow('permission denied');
  });
  await workAsTenant(app);
});

test('the audit trail is refused by name', async () => {
  const entities = shardedEntities(true);
  Audited()(entities[0]);
  const source = await new DataSource({ ...db.options, entities }).initialize();
  onTestFinished(() => source.destroy());
  const call = () => source.transaction(({ queryRunner }) => installAudit(queryRunner));
  await refused(call, 'UNSUPPORTED_DATABASE', 'another server');
});

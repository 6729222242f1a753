import 'reflect-metadata';
import { DataSource } from 'typeorm';
import { scopeRepository, withoutScopes } from 'typeorm-scopekit';
import { useRowSecurity } from 'typeorm-scopekit/row-security';
import { afterAll, beforeAll, expect, onTestFinished, test, vi } from 'vitest';
import { startPostgres } from '../../examples/embedded-postgres.js';
import { ids, refused } from '../support/database.js';
import { connect, startReplica } from '../support/postgres-servers.js';
import { createRole, firstValues, install, onRunnerOf, urlAs } from '../support/row-security.js';
import { seedShop, shop, ShopItem, ShopShelf } from '../support/schemas/shop.js';
import { asOrg } from '../support/schemas/tenants.js';

let role, primary, replica, source, direct, shelves, items;
let replicaUses = 0;
const stored = async (sql) => (await direct.query({ text: sql, rowMode: 'array' })).rows.flat();

// The replica is stopped at the seed. Since then shelf 3 has moved to tenant 2, and shelf 6 is new, with 1,500 items.
beforeAll(async () => {
  primary = await startPostgres();
  replica = await startReplica(primary.url);
  const replication = { master: { url: primary.url }, slaves: [{ url: replica.url }] };
  source = await new DataSource({
    type: 'postgres',
    replication,
    entities: shop,
    synchronize: true,
  }).initialize();
  role = await createRole(source);
  await install(source, role);
  await seedShop(source);
  [shelves, items] = [ShopShelf, ShopItem].map((entity) => scopeRepository(source, entity));

  const standby = await connect(replica.url);
  await vi.waitFor(
    async () => expect((await standby.query('TABLE shop_item')).rowCount).toBe(5),
    30_000,
  );
  await standby.query('SELECT pg_wal_replay_pause()');
  await vi.waitFor(
    async () =>
      expect(
        (await standby.query('SELECT pg_get_wal_replay_pause_state() AS state')).rows[0].state,
      ).toBe('paused'),
    30_000,
  );
  await standby.end();

  direct = await connect(primary.url);
  await direct.query(`
    UPDATE shop_shelf SET "orgId" = 2 WHERE id = 3;
    INSERT INTO shop_shelf (id, "orgId", "shortName") VALUES (6, 1, 's6');
    INSERT INTO shop_item (id, "orgId", "homeShelfId") SELECT n, 1, 6 FROM generate_series(1001, 2500) n`);
  source.driver.slaves[0].on('acquire', () => replicaUses++);
});

afterAll(async () => {
  await direct?.end();
  await source?.destroy();
  await replica?.stop();
  await primary?.stop();
});

const offTheReplica = (body) => async () => {
  const before = replicaUses;
  await asOrg(1, body);
  expect(replicaUses).toBe(before);
};

test('under row-level security, raw SQL on the replica has its tenant', async () => {
  const open = async (replicaUrl) => {
    const replication = {
      master: { url: urlAs(primary.url, role) },
      slaves: [{ url: replicaUrl }],
    };
    const app = await new DataSource({
      type: 'postgres',
      replication,
      entities: shop,
    }).initialize();
    onTestFinished(() => app.destroy());
    await useRowSecurity(app);
    return app;
  };
  await refused(() => open(replica.url), 'MISSING_SETUP', 'a replica is reached as "postgres"');

  const app = await open(urlAs(replica.url, role));
  const read = async (runner) =>
    firstValues(await runner.query('SELECT id FROM shop_shelf WHERE id > $1', [0]));
  const onReplica = () =>
    onRunnerOf({ createQueryRunner: () => app.createQueryRunner('slave') }, read);
  expect(await asOrg(1, onReplica)).toEqual([1, 2, 3, 4]);
  expect(await withoutScopes(['tenant'], onReplica)).toEqual([1, 2, 3, 4, 5]);
  expect(await onReplica()).toEqual([]);
  expect(await asOrg(1, () => onRunnerOf(app, read))).toEqual([1, 2, 4, 6]);
});

test('reads and pages use the replica, under their scopes', () =>
  asOrg(1, async () => {
    expect(ids(await shelves.find())).toEqual([1, 2, 3]);
    const page = await shelves.paginate({ limit: 2, relations: { shelfItems: true } });
    expect([page.meta.totalItems, page.items.map(({ shelfItems }) => ids(shelfItems))]).toEqual([
      3,
      [[1, 2], []],
    ]);
    expect(ids((await shelves.cursorPaginate({ last: 1 })).items)).toEqual([3]);
    expect(replicaUses).toBeGreaterThanOrEqual(3);
  }));

test(
  'a row that the replica still shows in the tenant is refused',
  offTheReplica(async () => {
    const moved = { id: 3 };
    for (const write of [
      () => items.insert({ id: 6, homeShelf: moved }),
      () => items.update(1, { homeShelf: moved }),
      () => items.save({ id: 1, homeShelf: moved }),
      () => items.createQueryBuilder().relation('homeShelf').of(1).set(3),
      () => shelves.save({ id: 3, shortName: 'mine' }),
      () => shelves.upsert({ id: 3, shortName: 'mine' }, ['id']),
      () => shelves.softRemove(moved),
    ]) {
      await refused(write, 'OUT_OF_SCOPE');
    }
    expect(await stored('SELECT id FROM shop_item WHERE "homeShelfId" = 3')).toEqual([]);
  }),
);

test(
  'a row that the replica lacks can be linked to',
  offTheReplica(async () => {
    await items.insert({ id: 6, homeShelf: { id: 6 } });
    await shelves.save({ id: 6, featuredItems: [{ id: 1001 }] });
    await shelves.createQueryBuilder().relation('featuredItems').of(6).add(1002);
    expect(
      await stored('SELECT "shopItemId" FROM shop_shelf_featured_items_shop_item ORDER BY 1'),
    ).toEqual([1001, 1002]);
  }),
);

test(
  'a cascade, a restore and a purge reach the rows that the replica lacks',
  offTheReplica(async () => {
    const count = async (where) =>
      (await stored(`SELECT COUNT(*)::int FROM shop_item WHERE id > 1000 AND ${where}`))[0];
    await shelves.softDelete(6);
    expect(await count('"deletedAt" IS NULL')).toBe(0);
    await shelves.restore(6);
    expect(await count('"deletedAt" IS NULL')).toBe(1500);
    await shelves.softRemove({ id: 6 });
    await shelves.purge({ deletedBefore: '2999-01-01' });
    expect(await count('true')).toBe(0);
  }),
);

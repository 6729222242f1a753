import { DataSource, In } from 'typeorm';
import { runWithContext, scopeRepository, withoutScopes } from 'typeorm-scopekit';
import { installAudit } from 'typeorm-scopekit/audit';
import { afterAll, beforeAll, expect, onTestFinished, test } from 'vitest';
import { ids, refused, useDatabase } from '../support/database.js';
import { ledger, withRunner } from '../support/schemas/ledger.js';
import { startPgBouncer } from '../support/postgres-servers.js';
import { run } from '../support/programs.js';
import {
  connectAs,
  createRole,
  dropRoles,
  firstValues,
  install,
  onRunnerOf,
  urlAs,
} from '../support/row-security.js';
import { shop, ShopItem, ShopShelf } from '../support/schemas/shop.js';
import { asOrg } from '../support/schemas/tenants.js';

const ORGS = [1, 2, 3, 4, 5, 6, 7, 8];

// Each tenant has so many shelves that a cascade lists them in a temporary table.
const db = useDatabase(shop, {
  seed: (source) =>
    source.query(`
      INSERT INTO shop_shelf (id, "orgId", "shortName", "sortRank")
        SELECT org * 10000 + n, org, 's' || n, n % 7 FROM generate_series(1, 8) org, generate_series(1, 1200) n;
      INSERT INTO shop_item (id, "orgId", "homeShelfId") SELECT id, "orgId", id FROM shop_shelf;
      CREATE INDEX ON shop_item ("homeShelfId")`),
});

let bouncer, source;
beforeAll(async () => {
  bouncer = await startPgBouncer(db.options.url);
  source = await new DataSource({ ...db.options, url: bouncer.url, poolSize: 8 }).initialize();
});
afterAll(async () => {
  await source?.destroy();
  await bouncer?.stop();
});

test('a cursor that one process made works in another', async () => {
  for (const cursorSecret of [undefined, 'a secret that both processes have']) {
    const options = { order: { sortRank: 'DESC' }, first: 2, cursorSecret };
    const { items, pageInfo } = await asOrg(1, () =>
      scopeRepository(source, ShopShelf).cursorPaginate(options),
    );
    const PAGE = JSON.stringify({ ...options, url: bouncer.url, after: pageInfo.endCursor });
    const args = ['tsx', '--tsconfig', 'test/tsconfig.json', 'test/support/print-page.ts'];
    const next = JSON.parse(await run('npx', args, { env: { PAGE, TZ: 'Asia/Tokyo' } }));
    expect([ids(items), ids(next)]).toEqual([
      [11189, 11196],
      [11175, 11182],
    ]);
  }
});

test('eight tenants read, write, cascade and purge at once over two server connections', async () => {
  const [shelves, items] = [ShopShelf, ShopItem].map((entity) => scopeRepository(source, entity));
  const work = async (orgId) => {
    const seen = [];
    for await (const shelf of shelves.iterate({ batchSize: 100 })) seen.push(shelf.orgId);
    expect(seen).toEqual(Array(1200).fill(orgId));

    await items.save({ id: orgId, homeShelf: { id: orgId * 10000 + 1 } });
    await refused(
      () => items.save({ id: orgId, homeShelf: { id: ((orgId % 8) + 1) * 10000 + 1 } }),
      'OUT_OF_SCOPE',
    );
    await shelves.softDelete({ isListed: true });
    expect(await items.count()).toBe(0);
    await shelves.restore({ isListed: true });
    expect(await items.count()).toBe(1201);
    if (orgId % 2) return;
    await shelves.softDelete({ isListed: true });
    await shelves.purge({ deletedBefore: '2999-01-01', batchSize: 1100 });
  };
  await Promise.all(ORGS.map((orgId) => asOrg(orgId, () => work(orgId))));

  const left = await db.source.query(
    'SELECT "orgId", COUNT(*)::int FROM shop_item GROUP BY 1 ORDER BY 1',
  );
  expect(left).toEqual([1, 3, 5, 7].map((orgId) => ({ orgId, count: 1201 })));
  expect(db.statements.some((sql) => sql.startsWith('CREATE TEMPORARY'))).toBe(true);
  expect(await db.source.query(`SELECT relname FROM pg_class WHERE relpersistence = 't'`)).toEqual(
    [],
  );
});

test("an audited change never gets another request's context", async () => {
  const audited = await new DataSource({
    ...db.options,
    url: bouncer.url,
    entities: ledger,
    poolSize: 8,
    synchronize: true,
  }).initialize();
  onTestFinished(() => audited.destroy());
  await withRunner(audited, installAudit);
  const write = (id) => {
    const insert = (manager) =>
      manager.query('INSERT INTO account (id, org_id) VALUES ($1, 1)', [id]);
    const send = () => (id % 2 ? audited.transaction(insert) : insert(audited));
    return id % 3 ? runWithContext({ request: id }, send) : send();
  };
  const all = Array.from({ length: 600 }, (_, id) => id);
  await Promise.all(all.map(write));
  const recorded = await audited.query(
    `SELECT context -> 'request' AS request FROM scopekit_change ORDER BY primary_key -> 'id'`,
  );
  expect(recorded.map(({ request }) => request)).toEqual(all.map((id) => (id % 3 ? id : null)));
});

test('under row-level security, raw SQL never gets the tenant or the role of another request', async () => {
  const role = await createRole(db.owner);
  await install(db.owner, role);
  const pooler = await startPgBouncer(urlAs(db.options.url, role));
  const app = await connectAs(role, { ...db.options, url: pooler.url, poolSize: 8 });
  onTestFinished(async () => {
    await app.destroy();
    await pooler.stop();
    await dropRoles(db.owner, role);
  });
  await db.owner.query(
    `INSERT INTO shop_shelf (id, "orgId", "shortName") SELECT org, org, 'raw' FROM generate_series(1, 8) org`,
  );

  const sql = 'SELECT "orgId" FROM shop_shelf WHERE id < 9';
  const reads = [
    () => app.query(sql),
    () => app.query(`${sql} AND id > $1`, [0]),
    () => app.transaction((manager) => manager.query(sql)),
    () => onRunnerOf(app, async (runner) => (await runner.stream(sql)).toArray()),
    () => app.query('SELECT 1 / $1', [0]).catch(() => app.query(sql)),
  ];
  const contexts = [
    ...ORGS.map((orgId) => [(body) => asOrg(orgId, body), [orgId]]),
    [(body) => withoutScopes(['tenant'], body), ORGS],
    [(body) => body(), []],
    [(body) => asOrg(In([2, 3]), body), [2, 3]],
  ];
  const calls = Array.from({ length: 1100 }, (_, count) => [
    contexts[count % 11],
    reads[count % 5],
  ]);
  const seen = await Promise.all(calls.map(([[within], read]) => within(read).then(firstValues)));
  expect(seen).toEqual(calls.map(([[, expected]]) => expected));

  await asOrg(1, async () => {
    const shelves = scopeRepository(app, ShopShelf);
    expect((await shelves.softDelete({ isListed: true })).affected).toBe(1201);
    expect(
      (await shelves.purge({ deletedBefore: '2999-01-01', batchSize: 1300 })).purged.ShopShelf,
    ).toBe(1201);
  });
});

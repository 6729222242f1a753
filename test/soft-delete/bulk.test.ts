import { EntitySchema, In, MoreThan } from 'typeorm';
import { CascadeSoftDelete, runWithContext, scopeRepository, TenantScope } from 'typeorm-scopekit';
import { expect, inject, onTestFinished, test } from 'vitest';
import { database, refused, tableRows, useDatabase } from '../support/database.js';
import { insertMany } from '../support/schemas/club.js';

// Work whose cost must follow its size. These count rows and statements, and bench/cliffs.ts the time.

const key = () => ({ type: 'int', primary: true });
const deletedAt = () => ({ type: Date, precision: 6, deleteDate: true, nullable: true });

function node(name, parent, child) {
  const schema = new EntitySchema({
    name,
    columns: { id: key(), deletedAt: deletedAt() },
    relations: {
      ...(parent && { parent: { type: 'many-to-one', target: parent, inverseSide: 'children' } }),
      ...(child && { children: { type: 'one-to-many', target: child, inverseSide: 'parent' } }),
    },
    indices: parent ? [{ columns: ['parent'] }] : [],
  });
  if (child) CascadeSoftDelete()(schema, 'children');
  return schema;
}

const joinColumn = [
  { name: 'org', referencedColumnName: 'org' },
  { name: 'shop_id', referencedColumnName: 'id' },
];
const tenants = [
  new EntitySchema({ name: 'shop', columns: { org: key(), id: key() } }),
  new EntitySchema({
    name: 'item',
    columns: { org: key(), id: key(), shop_id: { type: 'int' } },
    relations: { shop: { type: 'many-to-one', target: 'shop', joinColumn } },
  }),
];
for (const schema of tenants) TenantScope('org')(schema);

const db = useDatabase(
  [
    node('folder', undefined, 'file'),
    node('file', 'folder'),
    node('reply', 'reply', 'reply'),
    ...tenants,
  ],
  { reset: true },
);

test.runIf(database === 'postgres' && !inject('isSecured'))(
  'a restore compares no row with a whole list, though the statistics know of no deleted row',
  async () => {
    await insertMany(db.owner, 'folder', 1, 2000);
    await insertMany(db.owner, 'file', 1, 2000, { parentId: 'n' });
    await db.owner.query('ANALYZE folder, file');
    const all = { id: MoreThan(0) };
    await db.source.manager.softDelete('folder', all);

    const compared = [];
    db.source.subscribers.push({
      async beforeQuery({ query, parameters, queryRunner }) {
        if (!query.startsWith('UPDATE')) return;
        await queryRunner.query('SAVEPOINT tried');
        const plan = await queryRunner.query(`EXPLAIN (ANALYZE, FORMAT JSON) ${query}`, parameters);
        await queryRunner.query('ROLLBACK TO tried');
        const counts = JSON.stringify(plan).matchAll(/"Rows Removed by Join Filter":(\d+)/g);
        compared.push(Math.max(0, ...[...counts].map(([, rows]) => Number(rows))));
      },
    });
    onTestFinished(() => db.source.subscribers.pop());
    await db.source.manager.restore('folder', all);
    expect(await db.source.manager.count('file')).toBe(2000);
    expect(compared).toEqual([0, 0]);
  },
);

test.each([
  ['downwards', 'NULLIF(n - 1, 0)', 120],
  ['upwards', 'NULLIF(n + 1, 121)', 1],
])('a purge follows a kept chain once, whose keys run %s', async (_, parent, live) => {
  await insertMany(db.owner, 'reply', 1, 120, {
    deletedAt: `CASE WHEN n <> ${live} THEN ${database === 'postgres' ? 'timestamp ' : ''}'2001-01-01 00:00:00' END`,
  });
  const column = db.source.driver.escape('parentId');
  await db.owner.query(`UPDATE reply SET ${column} = ${parent.replace('n', 'id')}`);
  const replies = scopeRepository(db.source, 'reply');
  const purge = async (batchSize) => {
    db.statements.length = 0;
    const report = await replies.purge({ deletedBefore: '2020-01-01', batchSize });
    return [report, db.statements.length];
  };
  const [[whole], [batched, statements]] = [await purge(500), await purge(10)];
  expect(batched).toEqual(whole);
  expect(batched).toMatchObject({ purged: {}, skipped: 119, referrers: ['reply.parent'] });
  expect(statements).toBeLessThan(120 * 4);
});

test.each([
  ['one tenant', 1, () => 1],
  ['a tenant each', In(Array.from({ length: 600 }, (_, index) => index + 1)), (id) => id],
])(
  'the composite links of %s are checked in statements of few branches',
  async (name, org, orgOf) => {
    await insertMany(db.owner, 'shop', 1, 600, { org: name === 'one tenant' ? '1' : 'n' });
    const rows = Array.from({ length: 600 }, (_, index) => index + 1).map((id) => ({
      org: orgOf(id),
      id,
      shop_id: id,
    }));
    const insert = (values) =>
      runWithContext({ org }, () => db.source.manager.insert('item', values));
    await refused(() => insert([...rows, { org: 1, id: 601, shop_id: 601 }]), 'OUT_OF_SCOPE');
    db.statements.length = 0;
    await insert(rows);
    const branches = db.statements.map((sql) => sql.split(' OR ').length);
    expect(Math.max(...branches)).toBeLessThanOrEqual(210);
    expect(await tableRows(db.owner, 'item', 'id')).toHaveLength(600);
  },
);

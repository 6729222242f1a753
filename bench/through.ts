import assert from 'node:assert/strict';
import type { DataSource, EntitySchemaOptions, ObjectLiteral } from 'typeorm';
import { connect, patched, scopekit, unpatched } from './libraries.js';
import { measure } from './measure.js';
import type { Bench } from './results.js';

const id = { type: 'int', primary: true } as const;

function below(name: string, parent: string): EntitySchemaOptions<ObjectLiteral> {
  return {
    name,
    columns: { id, parentId: { type: 'int' }, title: { type: 'varchar' } },
    relations: { parent: { type: 'many-to-one', target: parent } },
    indices: [{ columns: ['parentId'] }],
  };
}

const tables: EntitySchemaOptions<ObjectLiteral>[] = [
  { name: 'board', columns: { id, orgId: { type: 'int' } }, indices: [{ columns: ['orgId'] }] },
  below('card', 'board'),
  below('remark', 'card'),
];

const ORGS = 100;

/** Reads of a table that has the tenant's column, and of those one and two parents below it. */
export async function benchThrough({ url, scale, compare }: Bench): Promise<void> {
  const scoped = tables.map((options) => new patched.EntitySchema(options));
  scoped.forEach((schema, depth) =>
    (depth === 0 ? scopekit.TenantScope('orgId') : scopekit.TenantScope({ through: 'parent' }))(
      schema,
    ),
  );
  const byHand = tables.map((options) => new unpatched.EntitySchema(options));
  const { plain, ours, close } = await connect(url, byHand, scoped);
  // Each row with a key that ends in 07 is of tenant 7.
  const series = (rows: number) => `FROM generate_series(0, ${rows * scale - 1}) n`;
  await plain.query(`INSERT INTO board SELECT n, n % ${ORGS} ${series(1000)}`);
  await plain.query(`INSERT INTO card SELECT n, n % ${1000 * scale}, 'Card' ${series(10_000)}`);
  await plain.query(
    `INSERT INTO remark SELECT n, n % ${10_000 * scale}, 'Remark' ${series(100_000)}`,
  );
  await plain.query('VACUUM ANALYZE board, card, remark');

  for (const [depth, { name }] of tables.entries()) {
    const all = (source: DataSource) => source.createQueryBuilder<ObjectLiteral>(name, 'row');
    const joined = () => {
      const query = all(plain);
      const aliases = ['row', 'first', 'second'].slice(0, depth + 1);
      aliases
        .slice(1)
        .forEach((alias, index) => query.innerJoin(`${aliases[index]}.parent`, alias));
      return query.where(`${aliases.at(-1)}.orgId = :orgId`, { orgId: 7 });
    };
    const reads = {
      'A read by key': (query: ReturnType<typeof all>) =>
        query.andWhere('row.id = :id', { id: 107 }).getMany(),
      [`A tenant's ${(10 ** (depth + 1)).toLocaleString('en')} rows`]: (
        query: ReturnType<typeof all>,
      ) => query.orderBy('row.id').getMany(),
    };
    const place = ['with the column', 'through one parent', 'through two parents'][depth];
    for (const [title, read] of Object.entries(reads)) {
      const contenders = { 'by hand': () => read(joined()), scopekit: () => read(all(ours)) };
      await scopekit.runWithContext({ orgId: 7 }, async () => {
        const expected = await contenders['by hand']();
        assert(expected.length > 0);
        assert.equal(JSON.stringify(await contenders.scopekit()), JSON.stringify(expected));
        const calls = expected.length > 500 ? 1 : 20;
        // The first work of a process runs long before the engine has optimized it.
        if (depth === 0) await measure(contenders, { rounds: 250, calls });
        const target = depth > 0 ? 1.1 : undefined;
        await compare(`${title}, ${place}`, contenders, { rounds: 151, calls, target });
      });
    }
  }
  await close();
}

import assert from 'node:assert/strict';
import { createRequire } from 'node:module';
import type { EntitySchemaOptions, ObjectLiteral } from 'typeorm';
import type * as Audit from 'typeorm-scopekit/audit';
import { connect, patched, scopekit, unpatched } from './libraries.js';
import type { Bench } from './results.js';

const { Audited, installAudit } = createRequire(import.meta.url)(
  '../dist/audit.cjs',
) as typeof Audit;

const table = (name: string): EntitySchemaOptions<ObjectLiteral> => ({
  name,
  columns: {
    id: { type: 'int', primary: true },
    title: { type: 'varchar' },
    total: { type: 'numeric' },
    createdAt: { type: 'timestamptz', createDate: true },
  },
});

export async function benchAudit({ url, scale, compare }: Bench): Promise<void> {
  const Recorded = new patched.EntitySchema(table('recorded'));
  Audited()(Recorded);
  const schemas = ['plain', 'recorded'].map((name) => new unpatched.EntitySchema(table(name)));
  const { plain, ours, close } = await connect(url, schemas, [Recorded]);
  const rows = 10_000 * scale;
  for (const name of ['plain', 'recorded'])
    await plain.query(
      `INSERT INTO ${name} SELECT n, 'Title ' || n, n FROM generate_series(1, ${rows}) n`,
    );
  const runner = ours.createQueryRunner();
  await installAudit(runner).finally(() => runner.release());

  const context = { userId: 7, ip: '203.0.113.9', route: 'PATCH /invoices/:id' };
  let count = 0;
  const contenders = (
    write: (manager: typeof plain.manager, name: string) => Promise<unknown>,
  ) => ({
    unaudited: () => scopekit.runWithContext(context, () => write(plain.manager, 'plain')),
    scopekit: () => scopekit.runWithContext(context, () => write(ours.manager, 'recorded')),
  });
  const one = contenders((manager, name) =>
    manager.update(name, (++count % rows) + 1, { title: `New ${count}` }),
  );
  await compare('Updating one row of 10,000', one, { rounds: 2001, calls: 4, target: 1.5 });

  const all = contenders((manager, name) =>
    manager.update(name, { id: unpatched.MoreThan(0) }, { title: `All ${++count}` }),
  );
  const prepare = () =>
    plain.query('TRUNCATE scopekit_change').then(() => plain.query('VACUUM plain, recorded'));
  await compare('Updating 10,000 rows in one statement', all, {
    rounds: scale > 1 ? 3 : 15,
    prepare,
  });
  await prepare().then(all.scopekit);
  assert.deepEqual(
    await plain.query(`SELECT COUNT(*)::int FROM scopekit_change WHERE context ->> 'userId' = '7'`),
    [{ count: rows }],
  );
  await close();
}

import assert from 'node:assert/strict';
import { createRequire } from 'node:module';
import type { EntitySchemaOptions, ObjectLiteral } from 'typeorm';
import type * as Seeding from 'typeorm-scopekit/seeding';
import { connect, patched, scopekit, unpatched } from './libraries.js';
import type { Bench } from './results.js';

const { define, factory, useSeeding } = createRequire(import.meta.url)(
  '../dist/seeding.cjs',
) as typeof Seeding;

const account: EntitySchemaOptions<ObjectLiteral> = {
  name: 'account',
  columns: {
    id: { type: 'int', primary: true, generated: true },
    orgId: { type: 'int' },
    name: { type: 'varchar' },
    createdAt: { type: 'timestamp', createDate: true },
  },
};

export async function benchSeeding({ url, scale, compare }: Bench): Promise<void> {
  const Account = new patched.EntitySchema(account);
  scopekit.TenantScope('orgId')(Account);
  const { plain, ours, close } = await connect(
    url,
    [new unpatched.EntitySchema(account)],
    [Account],
  );
  let count = 0;
  define(Account, () => ({ name: `Account ${++count}` }));
  await useSeeding({ dataSource: ours });

  const amount = 10_000 * scale;
  const oneByOne = async () => {
    for (let index = 0; index < amount; index++)
      await plain.manager.save('account', { orgId: 7, name: `Account ${++count}` });
  };
  const batched = () =>
    scopekit.runWithContext({ orgId: 7 }, () => factory(Account)().createMany(amount));
  await compare(
    'createMany of 10,000 stamped rows',
    { 'saving one by one': oneByOne, scopekit: batched },
    { rounds: scale > 1 ? 1 : 5, target: 0.2, prepare: () => plain.query('TRUNCATE account') },
  );
  assert.equal(await plain.manager.countBy('account', { orgId: 7 }), amount);
  await close();
}

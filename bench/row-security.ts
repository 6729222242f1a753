import assert from 'node:assert/strict';
import { EntitySchema as MikroSchema, MikroORM } from '@mikro-orm/postgresql';
import type { DataSource, EntitySchema, ObjectLiteral } from 'typeorm';
import { patched, rowSecurity, scopekit } from './libraries.js';
import { measure } from './measure.js';
import type { Bench } from './results.js';

const [ORG, ID] = [7, 107];

function schemaOf(name: string): EntitySchema<ObjectLiteral> {
  const schema = new patched.EntitySchema<ObjectLiteral>({
    name,
    columns: {
      id: { type: 'int', primary: true },
      org: { type: 'int' },
      title: { type: 'varchar' },
    },
    indices: [{ columns: ['org'] }],
  });
  scopekit.TenantScope('org')(schema);
  return schema;
}

const mikroSchemaOf = (name: string) =>
  new MikroSchema<{ id: number; org: number; title: string }>({
    name,
    tableName: name,
    properties: {
      id: { type: 'integer', primary: true },
      org: { type: 'integer' },
      title: { type: 'string' },
    },
  });

const poolOf = (source: DataSource) => source.driver as unknown as { master: unknown };

/** Three equal tables: one with our policies, one with a policy that is written by hand, and one with none. */
export async function benchRowSecurity({ url, scale, compare }: Bench): Promise<void> {
  const [secured, byHand, open] = [schemaOf('secured'), schemaOf('by_hand'), schemaOf('open')];
  const connect = (entities: EntitySchema[], at = appUrl) =>
    new patched.DataSource({
      type: 'postgres',
      url: at,
      entities,
      poolSize: 1,
      extra: { idleTimeoutMillis: 0 },
    }).initialize();
  const appUrl = Object.assign(new URL(url), { username: `app_${scale}` }).href;
  const { username: role, password } = new URL(appUrl);

  const owner = await connect([secured], url);
  await owner.query('DROP SCHEMA public CASCADE; CREATE SCHEMA public');
  await owner.synchronize();
  await owner.query(`
    INSERT INTO secured SELECT n, n % 100, 'Title' FROM generate_series(1, ${10_000 * scale}) n;
    CREATE TABLE by_hand (LIKE secured INCLUDING ALL); INSERT INTO by_hand TABLE secured;
    CREATE TABLE open (LIKE secured INCLUDING ALL); INSERT INTO open TABLE secured;
    CREATE POLICY own ON by_hand USING (org = nullif(current_setting('app.org', true), '')::int);
    ALTER TABLE by_hand ENABLE ROW LEVEL SECURITY;
    CREATE ROLE ${role} LOGIN PASSWORD '${password}'; GRANT SELECT ON by_hand, open TO ${role}`);
  await owner.query('VACUUM ANALYZE');
  await owner.transaction(({ queryRunner }) =>
    rowSecurity.installRowSecurity(queryRunner!, { role }),
  );

  const [ours, onlyRaw, plain] = [
    await connect([secured]),
    await connect([secured]),
    await connect([byHand, open]),
  ];
  await rowSecurity.useRowSecurity(ours);
  await rowSecurity.useRowSecurity(onlyRaw, { only: 'raw' });
  const [mikroByHand, mikroOpen] = [mikroSchemaOf('by_hand'), mikroSchemaOf('open')];
  const mikro = await MikroORM.init({
    clientUrl: appUrl,
    entities: [mikroByHand, mikroOpen],
    pool: { min: 1, max: 1 },
  });
  // Two server processes differ in speed by more than the contenders do.
  const spares = [ours, onlyRaw].map((source) => [poolOf(source), poolOf(source).master] as const);
  for (const [driver] of spares) driver.master = poolOf(plain).master;

  const inTransaction = <T>(read: (manager: DataSource['manager']) => Promise<T>) =>
    plain.transaction(async (manager) => {
      await manager.query(`SELECT set_config('app.org', $1, true)`, [String(ORG)]);
      return read(manager);
    });
  const find = (manager: DataSource['manager'], entity: EntitySchema<ObjectLiteral>) =>
    manager.findBy(entity, { id: ID });
  const raw = (table: string) => `SELECT * FROM ${table} WHERE id = $1`;
  const cases = {
    'A read by key': {
      'no policies': () => find(plain.manager, open),
      scopekit: () => find(ours.manager, secured),
      'a transaction each': () => inTransaction((manager) => find(manager, byHand)),
      'MikroORM with policies': () =>
        mikro.em.fork({ session: { variables: { 'app.org': ORG } } }).find(mikroByHand, { id: ID }),
      'MikroORM without': () => mikro.em.fork().find(mikroOpen, { id: ID, org: ORG }),
    },
    "The same with only: 'raw'": {
      'no policies': () => find(plain.manager, open),
      scopekit: () => find(onlyRaw.manager, secured),
    },
    'The same in raw SQL': {
      'no policies': () => plain.query(`${raw('open')} AND org = $2`, [ID, ORG]),
      scopekit: () => ours.query(raw('secured'), [ID]),
      'a transaction each': () => inTransaction((manager) => manager.query(raw('by_hand'), [ID])),
    },
  };
  await scopekit.runWithContext({ org: ORG }, async () => {
    for (const [work, contenders] of Object.entries(cases)) {
      for (const read of Object.values(contenders)) assert.equal((await read())[0].id, ID);
      // The first work of a process runs long before the engine has optimized it.
      await measure(contenders, { rounds: 100, calls: 20 });
      await compare(work, contenders, {
        rounds: 301,
        calls: 20,
        target: work === 'A read by key' ? 1.2 : undefined,
      });
    }
  });

  for (const [driver, pool] of spares) driver.master = pool;
  await Promise.all([
    mikro.close(),
    ...[owner, ours, onlyRaw, plain].map((source) => source.destroy()),
  ]);
}

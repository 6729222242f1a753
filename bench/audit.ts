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

const NAMES = ['plain', 'recorded', 'triggered'];

/** It trusts the session for the context and the settings, and knows the table's columns. */
const BY_HAND = `
  CREATE FUNCTION record() RETURNS trigger LANGUAGE plpgsql AS $$ BEGIN
    INSERT INTO scopekit_change (table_name, primary_key, operation, before, after, context, guarded)
    VALUES (TG_TABLE_NAME, jsonb_build_object('id', NEW.id), TG_OP,
      to_jsonb(OLD) || jsonb_build_object('total', OLD.total::text),
      to_jsonb(NEW) || jsonb_build_object('total', NEW.total::text),
      current_setting('app.context')::jsonb, false);
    RETURN NULL;
  END $$;
  CREATE TRIGGER record AFTER UPDATE ON triggered FOR EACH ROW EXECUTE FUNCTION record()`;

export async function benchAudit({ url, scale, compare }: Bench): Promise<void> {
  const Recorded = new patched.EntitySchema(table('recorded'));
  Audited()(Recorded);
  const schemas = NAMES.map((name) => new unpatched.EntitySchema(table(name)));
  const { plain, ours, close } = await connect(url, schemas, [Recorded]);
  const rows = 10_000 * scale;
  for (const name of NAMES)
    await plain.query(
      `INSERT INTO ${name} SELECT n, 'Title ' || n, n FROM generate_series(1, ${rows}) n`,
    );
  const runner = ours.createQueryRunner();
  await installAudit(runner).finally(() => runner.release());

  const context = { userId: 7, ip: '203.0.113.9', route: 'PATCH /invoices/:id' };
  await plain.query(BY_HAND);
  await plain.query(`SELECT set_config('app.context', $1, false)`, [JSON.stringify(context)]);
  let count = 0;
  const contenders = (
    write: (manager: typeof plain.manager, name: string) => Promise<unknown>,
  ) => ({
    unaudited: () => scopekit.runWithContext(context, () => write(plain.manager, 'plain')),
    'a trigger by hand': () =>
      scopekit.runWithContext(context, () => write(plain.manager, 'triggered')),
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
    plain
      .query('TRUNCATE scopekit_change')
      .then(() => plain.query('VACUUM plain, recorded, triggered'));
  await compare('Updating 10,000 rows in one statement', all, {
    rounds: scale > 1 ? 3 : 15,
    prepare,
    target: [undefined, 1.25],
  });
  await prepare().then(all.scopekit).then(all['a trigger by hand']);
  const stored = (name: string) =>
    plain.query(`SELECT primary_key, operation, context, before -> 'total' AS before, after -> 'total' AS after
      FROM scopekit_change WHERE table_name = '${name}' ORDER BY primary_key`);
  assert.deepEqual(await stored('recorded'), await stored('triggered'));
  assert.equal((await stored('recorded')).length, rows);
  await close();
}

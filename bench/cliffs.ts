import assert from 'node:assert/strict';
import type * as Typeorm from 'typeorm';
import { connect, patched, scopekit, unpatched } from './libraries.js';
import type { Bench } from './results.js';

// Work that a planner's old statistics, a composite key or a deep chain could make quadratic.

type Options = Typeorm.EntitySchemaOptions<Typeorm.ObjectLiteral>;

const id = { type: 'int', primary: true } as const;
const deletedAt = { type: 'timestamptz', deleteDate: true, nullable: true } as const;

function table(name: string, { parent, child }: { parent?: string; child?: string }): Options {
  return {
    name,
    columns: { id, deletedAt },
    relations: {
      ...(parent && { parent: { type: 'many-to-one', target: parent, inverseSide: 'children' } }),
      ...(child && { children: { type: 'one-to-many', target: child, inverseSide: 'parent' } }),
    },
    indices: parent ? [{ columns: ['parent'] }] : [],
  };
}

const schemasOf = (typeorm: typeof Typeorm, tables: readonly Options[]) =>
  tables.map((options) => new typeorm.EntitySchema(options));

function cascading(tables: readonly Options[]): Typeorm.EntitySchema[] {
  const schemas = schemasOf(patched, tables);
  for (const schema of schemas)
    if (schema.options.relations?.children) scopekit.CascadeSoftDelete()(schema, 'children');
  return schemas;
}

const untended = (...names: string[]): string =>
  names.map((name) => `ALTER TABLE ${name} SET (autovacuum_enabled = false)`).join(';');

async function restore({ url, scale, compare }: Bench): Promise<void> {
  const tables = [table('folder', { child: 'file' }), table('file', { parent: 'folder' })];
  const { plain, ours, close } = await connect(
    url,
    schemasOf(unpatched, tables),
    cascading(tables),
  );
  await plain.query(untended('folder', 'file'));
  const all = { id: patched.MoreThan(0) };
  const prepare = async (contender: string) => {
    await plain.query(`
      TRUNCATE folder, file;
      INSERT INTO folder SELECT n FROM generate_series(1, ${15_000 * scale}) n;
      INSERT INTO file (id, "parentId") SELECT id, id FROM folder;
      ANALYZE folder, file`);
    await ours.manager.softDelete('folder', all);
    if (contender !== 'scopekit') await plain.query('ANALYZE folder, file');
  };
  const run = async () =>
    assert.equal((await ours.manager.restore('folder', all)).affected, 15_000 * scale);
  await compare(
    'restore of 15,000 parents with a child each, analysed before the deletion',
    { 'the same, analysed after it': run, scopekit: run },
    { rounds: scale > 1 ? 1 : 5, prepare },
  );
  await close();
}

async function compositeLinks({ url, scale, compare }: Bench): Promise<void> {
  const joinColumn = [
    { name: 'orgId', referencedColumnName: 'orgId' },
    { name: 'shopId', referencedColumnName: 'id' },
  ];
  const tables: Options[] = [
    { name: 'shop', columns: { orgId: id, id } },
    {
      name: 'item',
      columns: { orgId: id, id, shopId: { type: 'int' } },
      relations: { shop: { type: 'many-to-one', target: 'shop', joinColumn } },
    },
  ];
  const schemas = schemasOf(patched, tables);
  for (const schema of schemas) scopekit.TenantScope('orgId')(schema);
  const { plain, ours, close } = await connect(url, schemasOf(unpatched, tables), schemas);
  await plain.query(
    `INSERT INTO shop SELECT 1, n FROM generate_series(1, ${7000 * scale}) n; ANALYZE`,
  );
  // One statement takes 65,535 parameters.
  const insert = async ({ manager }: Typeorm.DataSource) => {
    for (let part = 0; part < scale; part++) {
      const keys = Array.from({ length: 7000 }, (_, index) => part * 7000 + index + 1);
      await manager.insert(
        'item',
        keys.map((key) => ({ orgId: 1, id: key, shopId: key })),
      );
    }
  };
  await compare(
    'Inserting 7,000 rows, each with another composite foreign key',
    {
      'by hand': () => insert(plain),
      scopekit: () => scopekit.runWithContext({ orgId: 1 }, () => insert(ours)),
    },
    { rounds: scale > 1 ? 1 : 9, prepare: () => plain.query('TRUNCATE item') },
  );
  await close();
}

async function startUp({ url, scale, compare }: Bench): Promise<void> {
  const length = 1000 * scale;
  const tables = Array.from({ length }, (_, index) =>
    table(`step_${index}`, {
      parent: index > 0 ? `step_${index - 1}` : undefined,
      child: index < length - 1 ? `step_${index + 1}` : undefined,
    }),
  );
  const start = (typeorm: typeof Typeorm, entities: Typeorm.EntitySchema[]) => async () =>
    (await new typeorm.DataSource({ type: 'postgres', url, entities }).initialize()).destroy();
  await compare(
    'Start-up with 1,000 entities that cascade',
    {
      'unpatched TypeORM': start(unpatched, schemasOf(unpatched, tables)),
      scopekit: start(patched, cascading(tables)),
    },
    { rounds: scale > 1 ? 1 : 9, target: 1.5 },
  );
}

async function chain({ url, scale, compare }: Bench): Promise<void> {
  const tables = [table('reply', { parent: 'reply', child: 'reply' })];
  const { plain, ours, close } = await connect(
    url,
    schemasOf(unpatched, tables),
    cascading(tables),
  );
  const length = 2500 * scale;
  const prepare = () =>
    plain.query(`
      TRUNCATE reply;
      INSERT INTO reply (id, "parentId", "deletedAt")
        SELECT n, NULLIF(n - 1, 0), CASE WHEN n <= ${length} THEN now() END FROM generate_series(1, ${length + 1}) n;
      ANALYZE reply`);
  const purge = (batchSize: number) => async () => {
    const replies = scopekit.scopeRepository(ours, 'reply');
    assert.equal((await replies.purge({ deletedBefore: '9999-01-01', batchSize })).skipped, length);
  };
  await compare(
    'purge of a chain of 2,500 rows that a live one keeps, in batches of 500',
    { 'the same in batches of 5,000': purge(5000), scopekit: purge(500) },
    { rounds: scale > 1 ? 1 : 3, prepare },
  );
  await close();
}

export async function benchCliffs(bench: Bench): Promise<void> {
  for (const work of [restore, compositeLinks, chain, startUp]) await work(bench);
}

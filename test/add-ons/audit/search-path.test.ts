import { DataSource, EntitySchema } from 'typeorm';
import { CascadeSoftDelete, scopeRepository } from 'typeorm-scopekit';
import { Audited, Change, historyOf, installAudit, stateAt } from 'typeorm-scopekit/audit';
import { describe, expect, onTestFinished, test } from 'vitest';
import { useDatabase } from '../../support/database.js';

const columns = {
  id: { type: 'int', primary: true },
  name: { type: 'text' },
  deletedAt: { type: 'timestamptz', deleteDate: true, nullable: true },
};
const Folder = new EntitySchema({
  name: 'folder',
  columns,
  relations: { files: { type: 'one-to-many', target: 'file', inverseSide: 'folder' } },
});
const File = new EntitySchema({
  name: 'file',
  columns,
  relations: { folder: { type: 'many-to-one', target: 'folder', inverseSide: 'files' } },
});
CascadeSoftDelete()(Folder, 'files');
Audited()(Folder);

const db = useDatabase([Folder, File, Change]);

const pathOf = (schema) => `"${schema}",public`;

async function sourceIn(schema) {
  const extra = { options: `-c search_path=${pathOf(schema)}` };
  const source = await new DataSource({ ...db.options, extra }).initialize();
  onTestFinished(() => source.destroy());
  return source;
}

describe.each([
  [
    'a data source for each',
    'Own',
    async (schema, body) => (await sourceIn(schema)).transaction(body),
  ],
  [
    'one data source for all',
    'shared',
    (schema, body) =>
      db.source.transaction(async (manager) => {
        await manager.query(`SET LOCAL search_path = ${pathOf(schema)}`);
        return body(manager);
      }),
  ],
])('with a schema for each tenant, and %s', (_, prefix, inSchema) => {
  test('purge and history keep to the schema that the search path names', async () => {
    const schemas = [`${prefix}_a`, `${prefix}_b`];
    for (const schema of schemas) {
      await db.source.query(`CREATE SCHEMA "${schema}"`);
      await (await sourceIn(schema)).synchronize();
      await inSchema(schema, async (manager) => {
        await installAudit(manager.queryRunner);
        await manager.insert(Folder, { id: 1, name: schema });
        await manager.insert(File, { id: 1, name: schema, folder: { id: 1 } });
        await manager.softDelete(Folder, 1);
      });
    }

    const purge = (manager) =>
      scopeRepository(manager, Folder).purge({ deletedBefore: '2999-01-01' });
    expect(await inSchema(schemas[0], purge)).toMatchObject({
      purged: { folder: 1, file: 1 },
      skipped: 0,
    });
    const story = async (manager) => ({
      changes: (await historyOf(manager, Folder, 1)).items.map(
        ({ operation, before, after }) => `${operation} ${(after ?? before).name}`,
      ),
      now: (await stateAt(manager, Folder, 1, new Date(Date.now() + 1000)))?.name,
      files: await manager.count(File, { withDeleted: true }),
      recorded: await manager.count(Change),
    });
    const [a, b] = schemas;
    expect([await inSchema(a, story), await inSchema(b, story)]).toEqual([
      {
        changes: [`DELETE ${a}`, `SOFT_DELETE ${a}`, `CREATE ${a}`],
        now: undefined,
        files: 0,
        recorded: 3,
      },
      { changes: [`SOFT_DELETE ${b}`, `CREATE ${b}`], now: b, files: 1, recorded: 2 },
    ]);
  });
});

test('a schema that was set up by its name is read through the search path', async () => {
  await db.source.query('CREATE SCHEMA named');
  const migrator = await new DataSource({
    ...db.options,
    schema: 'named',
    synchronize: true,
  }).initialize();
  onTestFinished(() => migrator.destroy());
  await migrator.transaction(({ queryRunner }) => installAudit(queryRunner));

  const { manager } = await sourceIn('named');
  await manager.insert(Folder, { id: 1, name: 'first' });
  await manager.insert(File, { id: 1, name: 'first', folder: { id: 1 } });
  await manager.softDelete(Folder, 1);
  const { items } = await historyOf(manager, Folder, 1);
  expect(items.map(({ operation }) => operation)).toEqual(['SOFT_DELETE', 'CREATE']);
  expect(await stateAt(manager, Folder, 1, items[0].time)).toMatchObject({ name: 'first' });
  const { purged } = await scopeRepository(manager, Folder).purge({ deletedBefore: '2999-01-01' });
  expect(purged).toEqual({ folder: 1, file: 1 });
});

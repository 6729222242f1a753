import {
  Column,
  DataSource,
  DeleteDateColumn,
  Entity,
  EntitySchema,
  In,
  PrimaryColumn,
} from 'typeorm';
import {
  DefaultScopes,
  DeletedByColumn,
  runWithContext,
  Scopes,
  TenantScope,
} from 'typeorm-scopekit';
import { describe, expect, test } from 'vitest';
import {
  database,
  ids,
  insertRows,
  isTypeorm1,
  refused,
  tableRows,
  useDatabase,
} from '../../support/database.js';

@DefaultScopes({ live: { state: 'live' } })
@Scopes({ listed: { state: In(['live', 'old']) } })
@Entity('item')
class Item {
  @PrimaryColumn('int') id;
  @Column('varchar') state;
  @DeleteDateColumn() deletedAt;
  @DeletedByColumn({ type: 'varchar' }) deletedBy;
}

@TenantScope('org')
@Entity('note')
class Note {
  @PrimaryColumn('int') id;
  @Column('varchar', { nullable: true }) org;
}

const db = useDatabase([Item, Note], {
  reset: true,
  seed: (source) =>
    insertRows(source, 'item', [
      { id: 1, state: 'live' },
      { id: 2, state: 'old' },
      { id: 3, state: 'live' },
    ]),
});
const items = (alias = 'i') =>
  db.source.createQueryBuilder(Item, alias).select(`${alias}.id`, 'id');
const lacksValues = (call) => refused(call, 'MISSING_SCOPE_PARAMETERS', 'getQueryAndParameters');

async function onRunner(body) {
  const runner = db.source.createQueryRunner();
  try {
    return await body(runner);
  } finally {
    await runner.release();
  }
}

describe.each(['getQuery', 'getSql'])('the text of %s() without its values', (take) => {
  test('is refused on each way to the database', async () => {
    const sql = items()[take]();
    const { source } = db;
    for (const run of [
      () => source.query(sql),
      () => source.query(`SELECT COUNT(*) FROM (${sql}) s`, []),
      () => source.query(`CREATE VIEW live_item AS ${sql}`),
      () => source.query(items().unscoped().scoped('listed')[take]()),
      () => source.manager.query(sql),
      () => source.getRepository(Item).query(sql),
      () => source.transaction((manager) => manager.query(sql)),
      () => onRunner((runner) => runner.query(sql)),
      () => onRunner((runner) => runner.stream(sql)),
      ...(source.sql ? [() => source.sql`${() => sql}`] : []),
    ]) {
      await lacksValues(run);
    }
  });

  test("is refused beside the caller's own values", async () => {
    const sql = items().where('i.state <> :not', { not: 'old' })[take]();
    await lacksValues(() => db.source.query(sql, ['old']));
  });

  test('is refused in a builder, whose values it would take', async () => {
    const outer = items('o').unscoped().where('o.state <> :not', { not: 'old' });
    await lacksValues(() => outer.andWhere(`o.id IN (${items()[take]()})`).getRawMany());
  });

  test('is refused in a migration and in a view', async () => {
    const sql = items()[take]();
    class Copy1700000000000 {
      up = (runner) => runner.query(`CREATE TABLE copy AS ${sql}`);
    }
    const view = new EntitySchema({ name: 'live', type: 'view', expression: sql, columns: {} });
    for (const options of [
      { migrations: [Copy1700000000000], migrationsRun: true },
      { entities: [view], synchronize: true },
    ]) {
      await lacksValues(() => new DataSource({ ...db.options, ...options }).initialize());
    }
  });

  test('is refused for a write', async () => {
    const write = () => db.source.createQueryBuilder();
    for (const builder of [
      write()
        .update(Item)
        .set({ state: () => "'new'" }),
      write().delete().from(Item).where('id > 0'),
      write().softDelete().from(Item).where('id > 0'),
      items().unscoped().softDelete().where('id > 0'),
      write()
        .insert()
        .into(Note)
        .values({ id: () => '1' }),
    ]) {
      const sql = runWithContext({ org: 'acme', deletedBy: 'ann' }, () => builder[take]());
      await lacksValues(() => db.source.query(sql));
    }
  });

  test('runs if no scope has a value', async () => {
    expect(ids(await db.source.query(items().unscoped()[take]()))).toEqual([1, 2, 3]);
  });
});

test('the text runs with its values', async () => {
  const builder = items();
  const [sql, values] = builder.getQueryAndParameters();
  expect(ids(await db.source.query(sql, values))).toEqual([1, 3]);
  expect(ids(await db.source.query(builder.getSql(), values))).toEqual([1, 3]);

  const insert = db.source.createQueryBuilder().insert().into(Note).values({ id: 1 });
  const bound = runWithContext({ org: 'acme' }, () =>
    db.source.driver.escapeQueryWithParameters(insert.getQuery(), insert.getParameters(), {}),
  );
  await db.source.query(...bound);
  expect(await tableRows(db.source, 'note', 'id', 'org')).toEqual([[1, 'acme']]);
});

test.runIf(database === 'mysql' && isTypeorm1)('the text runs with values by name', async () => {
  const source = new DataSource({ ...db.options, extra: { namedPlaceholders: true } });
  await source.initialize();
  const builder = items();
  const rows = source.query(builder.getQuery(), builder.getParameters());
  expect(ids(await rows.finally(() => source.destroy()))).toEqual([1, 3]);
});

test('text that only resembles our names runs', async () => {
  const [name] = /:scopekit_\w+/.exec(items().getQuery());
  const literals = {
    postgres: [`$$ ' ${name}$$`, `E'\\' ${name}'`, `'\\' || '${name}'`],
    mysql: [`'\\' ${name}'`, `"${name}"`],
    sqlite: [`'\\' || '${name}'`],
  }[database];
  for (const literal of [`'it''s ${name}'`, `'/* scopekit_values 1 */${name}'`, ...literals]) {
    const [{ text }] = await db.source.query(`SELECT ${literal} AS text /* ${name} */ -- ${name}`);
    expect(text).toContain(name);
  }
  const quoted = db.source.driver.escape(name);
  expect(await db.source.query(`SELECT 'a' AS ${quoted}`)).toEqual([{ [name]: 'a' }]);
  expect(ids(await items().where("i.state <> ':scopekit_7'").getRawMany())).toEqual([1, 3]);
});

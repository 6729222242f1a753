import { Column, DataSource, Entity, PrimaryColumn, ViewColumn, ViewEntity } from 'typeorm';
import { cursorPaginate, iterate, paginate } from 'typeorm-scopekit';
import {
  applyQuery,
  applyQueryFields,
  applyQueryFilters,
  openApiParameters,
  paginateQuery,
} from 'typeorm-scopekit/query';
import { expect, test } from 'vitest';
import { database, ids, idsInOrder, refused, useDatabase } from '../../support/database.js';
import { allPages } from '../../support/schemas/music.js';

const isSqlite = database === 'sqlite';
const isPostgres = database === 'postgres';
// TypeORM cannot declare a member with a quote on SQLite.
const ODD = isSqlite ? 'odd' : "won't";
const TOKEN = '0a1b2c3d-0000-4000-8000-00000000000';

@Entity('sale')
class Sale {
  @PrimaryColumn('int') id;
  @Column('varchar', { nullable: true }) name;
  @Column('simple-enum', { enum: ['open', ODD, 'done'] }) state;
  @Column('int', { nullable: true, unsigned: database === 'mysql' }) cents;
  @Column('decimal', { precision: 8, scale: 2 }) rate;
  @Column('boolean') paid;
  @Column(isPostgres ? 'timestamptz' : 'datetime', { nullable: true }) at;
  @Column('date') day;
  @Column(isPostgres ? 'uuid' : 'varchar') token;
}

const inCents = { to: (value) => Math.round(value * 100), from: (cents) => cents && cents / 100 };

@ViewEntity('summary', {
  expression: `
    SELECT id, name, state, cents, rate, paid, at, token, COUNT(*) + 8 * id AS amount,
      SUM(cents) AS total, SUM(cents) AS in_cents, MAX(at) AS latest, MAX(day) AS last_day,
      cents > 500 AS big, ${isSqlite ? "'0' || id" : "CONCAT('0', id)"} AS code
    FROM sale GROUP BY id, name, state, cents, rate, paid, at, token`,
})
class Summary {
  @PrimaryColumn('int') id;
  @ViewColumn() name;
  @ViewColumn() state;
  @ViewColumn() cents;
  @ViewColumn() rate;
  @ViewColumn() paid;
  @ViewColumn() at;
  @ViewColumn() token;
  @ViewColumn() amount;
  @ViewColumn() total;
  @ViewColumn({ name: 'in_cents', transformer: inCents }) price;
  @ViewColumn() latest;
  @ViewColumn({ name: 'last_day' }) lastDay;
  @ViewColumn() big;
  @ViewColumn() code;
}

@ViewEntity('late', { synchronize: false, schema: isPostgres ? 'reports' : undefined })
class Late {
  @PrimaryColumn('int') id;
  @ViewColumn() cents;
  @Column('varchar') name;
}

@ViewEntity('keyless', {
  expression: `SELECT one.paid, one.rate, other.cents, ${isPostgres ? 'to_json(one.id)' : 'one.id'} AS extra FROM sale one, sale other`,
})
class Keyless {
  @ViewColumn() extra;
  @ViewColumn() paid;
  @ViewColumn() rate;
  @ViewColumn() cents;
}

const db = useDatabase([Sale, Summary, Late, Keyless], {
  seed: ({ manager }) =>
    manager.insert(
      Sale,
      [
        ['Café', 'open', 90, 1.5, true, '2024-03-01T18:00:00Z'],
        ['Acme', ODD, 1000, 10.25, false, '2024-03-02T12:00:00Z'],
        [null, 'done', null, 2, false, null],
      ].map(([name, state, cents, rate, paid, at], index) => ({
        ...{ id: index + 1, name, state, cents, rate, paid, at: at && new Date(at) },
        ...{ day: `2024-03-0${index + 1}`, token: TOKEN + index },
      })),
    ),
});

const columns = 'id name state cents rate paid at token amount total price latest lastDay big code';
const all = columns.split(' ');
const rules = { filters: all, sort: all, search: ['name', 'code', 'amount'] };
const builder = (entity = Summary, from = db.source) => from.createQueryBuilder(entity, 's');

test.each([
  ['name=Café', [1]],
  ['search=CAFÉ', [1]],
  ['search=17', [2]],
  [`state=${ODD}`, [2]],
  ['cents__gt=100', [2]],
  ['rate__lt=2.00', [1]],
  ['paid=true', [1]],
  ['at__lte=2024-03-01', [1]],
  [`token=${TOKEN}1`, [2]],
  ['amount__gt=9', [2, 3]],
  ['amount__in=9,25', [1, 3]],
  ['total__between=80,200', [1]],
  ['total__ne=90', [2]],
  ['total__isnull=true', [3]],
  ['price__gte=0.95', [2]],
  ['latest__lte=2024-03-01', [1]],
  ['latest=2024-03-02T14:00:00%2B02:00', [2]],
  ['lastDay__gte=2024-3-2', [2, 3]],
  ['big=0', [1]],
  ['code=02', [2]],
  ['code=2', []],
])('a view is filtered by the type that the database gives it: %s', async (input, expected) => {
  expect(ids(await applyQuery(builder(), input, rules).getMany())).toEqual(expected);
});

test.each([
  ...['cents=abc', 'paid=maybe', 'at=soon', 'rate=1,5', 'price=0.001'],
  ...(isSqlite ? [] : ['state=lost', 'amount=1.5', 'latest=soon', 'cents=9999999999']),
  ...(isPostgres ? ['token=1'] : isSqlite ? [] : ['cents=-1']),
])("a value that does not fit is the request's fault: %s", async (input) => {
  const error = await refused(() => paginateQuery(builder(), input, rules), 'INVALID_QUERY');
  expect(error.status).toBe(400);
});

test.each(all)('a walk by %s has the rows of a numbered page, NULLs too', async (name) => {
  for (const sort of [name, `-${name}`]) {
    const walked = [];
    for (let after = '', more = true; more;) {
      const page = await paginateQuery(builder(), { sort, page: { size: 1, after } }, rules);
      walked.push(...page.items);
      ({ endCursor: after, hasNextPage: more } = page.pageInfo);
    }
    expect(walked).toEqual((await paginateQuery(builder(), { sort }, rules)).items);
    expect(ids(walked)).toEqual([1, 2, 3]);
  }
});

test('the pages of a view without a key add up, though its sort has ties', async () => {
  const rows = await allPages((page) =>
    paginateQuery(builder(Keyless), { ...page, sort: 'paid' }, { sort: ['paid'] }),
  );
  const present = rows.filter(({ cents }) => cents !== null);
  expect([rows.length, present.map(({ extra, cents }) => `${extra}:${cents}`)]).toEqual([
    9,
    isPostgres
      ? ['3:90', '3:1000', '2:90', '2:1000', '1:90', '1:1000']
      : ['2:90', '2:1000', '3:90', '3:1000', '1:90', '1:1000'],
  ]);
});

test('a column of a type without an order breaks ties too', async () => {
  const source = builder(Keyless).select(['s.extra', 's.paid']).orderBy('s.paid', 'DESC');
  const rows = await allPages((page) => paginate(source, page));
  expect(rows.map(({ extra }) => extra)).toEqual([1, 1, 1, 3, 3, 3, 2, 2, 2]);
});

test('equal rows of a view without a key are an item each', async () => {
  const rules = { fields: ['rate', 'cents'], sort: ['rate'] };
  const input = (page) => ({ ...page, fields: 'rate', sort: 'rate' });
  const applied = [];
  for (const page of [1, 2, 3, 4, 5])
    applied.push(
      ...(await applyQuery(builder(Keyless), input({ page, limit: 2 }), rules).getMany()),
    );
  const paged = await allPages((page) => paginateQuery(builder(Keyless), input(page), rules));
  for (const rows of [paged, applied])
    expect(rows.map(({ rate }) => Number(rate))).toEqual([
      1.5, 1.5, 1.5, 2, 2, 2, 10.25, 10.25, 10.25,
    ]);
});

test('a row of NULLs alone is not lost in silence', async () => {
  const selected = () => paginate(builder(Keyless).select('s.cents'));
  await refused(selected, 'UNSUPPORTED_QUERY', 'paginateRaw()');

  const chosen = () => paginateQuery(builder(Keyless), 'fields=cents', { fields: ['cents'] });
  // That version drops such an entity even after it has made it.
  if (process.env.TEST_TYPEORM === 'typeorm-oldest') await refused(chosen, 'UNSUPPORTED_QUERY');
  else expect((await chosen()).items.filter(({ cents }) => cents === null)).toHaveLength(3);
});

test('values are loaded as TypeORM loads them, and fields can be chosen', async () => {
  const [row] = await db.source.query('SELECT paid, total FROM summary WHERE id = 1');
  const chosen = builder().where('s.id = 1');
  applyQueryFields(chosen, 'paid,total', { allowed: all, defaultAlias: 's' });
  expect(await chosen.getMany()).toEqual([{ id: 1, ...row }]);
  const { items } = await paginateQuery(builder(), 'fields=paid,total', { fields: all });
  expect(items[0]).toEqual({ id: 1, ...row });
});

/** Another data source on a database like this one, which has not yet seen the view `late`. */
async function withAnother(options, body) {
  const copy = isSqlite && { database: db.source.driver.export() };
  const source = await new DataSource({ ...db.options, ...copy, ...options }).initialize();
  try {
    await body(source);
  } finally {
    await source.query(
      isPostgres ? 'DROP SCHEMA IF EXISTS reports CASCADE' : 'DROP VIEW IF EXISTS late',
    );
    await source.destroy();
  }
}

const createLate = (runner) =>
  runner.query(
    isPostgres
      ? `CREATE SCHEMA reports;
        CREATE DOMAIN reports.whole AS int;
        CREATE DOMAIN reports.money AS reports.whole;
        CREATE MATERIALIZED VIEW reports.late AS SELECT id, CAST(cents AS reports.money), name FROM sale`
      : 'CREATE VIEW late AS SELECT id, cents, name FROM sale',
  );

const lateRules = { filters: ['cents'] };
const dear = (source) => applyQuery(builder(Late, source), 'cents__gt=100', lateRules).getMany();

test('a view is known after initialize(), and after the migration that makes it', () => {
  class Views1700000000000 {
    up = createLate;
  }
  return withAnother({ migrations: [Views1700000000000] }, async (source) => {
    await refused(() => applyQuery(builder(Summary, source), 'cents=x', rules), 'INVALID_QUERY');
    await source.runMigrations();
    expect(ids(await dear(source))).toEqual([2]);
    await refused(() => applyQuery(builder(Late, source), 'cents=x', lateRules), 'INVALID_QUERY');
  });
});

async function walk(source, order) {
  const rows = [];
  for await (const row of iterate(source.getRepository(Late), { order, batchSize: 1 }))
    rows.push(row);
  return rows;
}

test('a view that was made by hand is read by the first call that can wait', async () => {
  await withAnother({}, async (source) => {
    await createLate(source);
    if (!isSqlite) await refused(() => dear(source), 'UNSUPPORTED_QUERY', "@Column('<type>')");
    const empty = applyQuery(builder(Late, source), 'cents__isnull=true', lateRules);
    expect(ids(await empty.getMany())).toEqual([3]);
    const { items } = await paginateQuery(builder(Late, source), 'cents__gt=100', lateRules);
    expect(ids(items)).toEqual([2]);
  });
  await withAnother({}, async (source) => {
    await createLate(source);
    expect(idsInOrder(await walk(source, { cents: 'ASC' }))).toEqual(
      isPostgres ? [1, 2, 3] : [3, 1, 2],
    );
    for (const name of ['ASC', 'DESC'])
      expect(ids(await walk(source, { name }))).toEqual([1, 2, 3]);
  });
});

test('start-up asks nothing without such a view, and outlives a failure to ask', async () => {
  const asks = (sql) => /pg_attribute|COLUMN_TYPE|pragma_table_info/.test(sql);
  await withAnother({ entities: [Sale] }, () => expect(db.statements.filter(asks)).toEqual([]));
  const logQuery = (sql) => {
    if (asks(sql)) throw new Error('Not now.');
  };
  await withAnother({ logger: { ...db.options.logger, logQuery } }, async (source) => {
    expect(await builder(Summary, source).getCount()).toBe(3);
  });
});

test('a computed boolean takes true, also through applyQueryFilters', async () => {
  expect(ids(await applyQuery(builder(), 'big=true', rules).getMany())).toEqual([2]);
  const filtered = builder();
  applyQueryFilters(filtered, { total: '>100' }, { allowed: all, defaultAlias: 's' });
  expect(ids(await filtered.getMany())).toEqual([2]);
});

test('cursorPaginate reads a view that was made by hand', () =>
  withAnother({}, async (source) => {
    await createLate(source);
    const { items } = await cursorPaginate(source.getRepository(Late), { order: { cents: 'ASC' } });
    expect(idsInOrder(items)).toEqual(isPostgres ? [1, 2, 3] : [3, 1, 2]);
  }));

test('OpenAPI describes the filter of a view as text', () => {
  const [{ schema }] = openApiParameters(Summary, { filters: ['total'] });
  expect(schema.properties).toMatchObject({ eq: { type: 'string' }, gte: { type: 'string' } });
});

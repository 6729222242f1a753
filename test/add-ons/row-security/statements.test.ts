import fc from 'fast-check';
import pg from 'pg';
import { Column, DataSource, Entity, In, PrimaryColumn } from 'typeorm';
import { runWithContext, scopeRepository, TenantScope, withoutScopes } from 'typeorm-scopekit';
import { useRowSecurity } from 'typeorm-scopekit/row-security';
import { describe, expect, onTestFinished, test, vi } from 'vitest';
import { ids, insertRows, refused, tableRows, useDatabase } from '../../support/database.js';
import { connectAs, firstValues, onRunnerOf, urlAs, useApp } from '../../support/row-security.js';

@TenantScope('org')
@Entity('note')
class Note {
  @PrimaryColumn('int') id;
  @Column('text') org;
  @Column('text', { default: '' }) text;
}

@Entity('plan')
class Plan {
  @PrimaryColumn('int') id;
}

const ODD = `it's "b", {c} \\ $1 ; -- é`;
const NOTES = [
  { id: 1, org: 'a' },
  { id: 2, org: 'b' },
  { id: 3, org: ODD },
];

// With one connection, whatever a statement left behind would reach the next.
const db = useApp(
  useDatabase([Note, Plan], {
    reset: true,
    async seed(source) {
      await insertRows(source, 'note', NOTES);
      await insertRows(source, 'plan', [{ id: 1 }, { id: 2 }, { id: 3 }]);
    },
  }),
  { poolSize: 1 },
);

const as = (org, body) => runWithContext({ org }, body);
const asAdmin = (body) => withoutScopes(['tenant'], body);
const ALL = 'SELECT id FROM note';
const seen = async (on = db.app) => firstValues(await on.query(ALL));
const streamed = async (stream) => firstValues(await (await stream).toArray());
const plansWithNotes = (source = db.app) =>
  source.createQueryBuilder(Plan, 'p').where('p.id IN (SELECT id FROM note)');

const WAYS = {
  'a text': (source) => source.query(ALL),
  'a text with values': (source) => source.query(`${ALL} WHERE id > $1`, [0]),
  'the sql tag': (source) =>
    source.sql ? source.sql`SELECT id FROM note WHERE id > ${0}` : source.manager.query(ALL),
  'a query runner': (source) => onRunnerOf(source, (runner) => runner.query(ALL)),
  'a stream': (source) =>
    onRunnerOf(source, async (runner) => (await runner.stream(ALL)).toArray()),
  "a runner's own connection": (source) =>
    onRunnerOf(source, async (runner) => {
      const client = await runner.connect();
      return (await client.query({ name: 'all', text: `${ALL} WHERE id > $1`, values: [0] })).rows;
    }),
  'a transaction': (source) => source.transaction('SERIALIZABLE', (manager) => manager.query(ALL)),
};

describe.each(Object.entries(WAYS))('%s', (_, read) => {
  test('sees the rows of the context', async () => {
    const idsAs = async (org) => firstValues(await as(org, () => read(db.app)));
    expect(await idsAs('a')).toEqual([1]);
    expect(await idsAs(ODD)).toEqual([3]);
    expect(await idsAs(In(['b', ODD]))).toEqual([2, 3]);
    expect(await idsAs(In([]))).toEqual([]);
    expect(firstValues(await asAdmin(() => read(db.app)))).toEqual([1, 2, 3]);
    expect(await read(db.app)).toEqual([]);
    expect(await asAdmin(() => idsAs('b'))).toEqual([2]);
  });
});

test('a text subquery obeys in a read, a stream, an update and a cached query', async () => {
  const cached = await connectAs(db.role, { ...db.options, cache: { provider: memoryCache } });
  onTestFinished(() => cached.destroy());
  for (const [org, id] of [
    ['a', 1],
    ['b', 2],
  ]) {
    await as(org, async () => {
      expect(ids(await plansWithNotes().getMany())).toEqual([id]);
      expect(ids(await plansWithNotes(cached).cache(60_000).getMany())).toEqual([id]);
      expect(ids(await plansWithNotes(cached).cache('plans', 60_000).getMany())).toEqual([id]);
      const stream = (runner) => streamed(plansWithNotes().setQueryRunner(runner).stream());
      expect(await onRunnerOf(db.app, stream)).toEqual([id]);
    });
  }
  await as('a', () =>
    db.app.manager.update(Note, 1, { text: () => `(SELECT string_agg(org, '') FROM note)` }),
  );
  expect(await tableRows(db.owner, 'note', 'text')).toEqual(['', '', 'a']);

  await db.owner.query('DELETE FROM plan');
  expect(ids(await as('b', () => plansWithNotes(cached).cache(60_000).getMany()))).toEqual([2]);
});

function memoryCache() {
  const entries = new Map();
  const keyOf = ({ identifier, query }) => identifier || query;
  return {
    connect: async () => {},
    disconnect: async () => {},
    getFromCache: async (entry) => entries.get(keyOf(entry)),
    storeInCache: async (entry) => void entries.set(keyOf(entry), entry),
    isExpired: ({ time, duration }) => time + duration < Date.now(),
  };
}

test('raw writes reach only own rows, and none without a tenant', async () => {
  await as('a', async () => {
    expect(await db.app.query(`UPDATE note SET text = 'x'`)).toEqual([[], 1]);
    expect(await db.app.query('DELETE FROM note WHERE id = $1', [2])).toEqual([[], 0]);
    await db.app.query(`INSERT INTO note (id, org) VALUES (4, 'a')`);
    for (const sql of [
      `INSERT INTO note (id, org) VALUES (5, 'b')`,
      `UPDATE note SET org = 'b'`,
      `INSERT INTO note (id, org) VALUES (2, 'a') ON CONFLICT (id) DO UPDATE SET org = 'a'`,
      'TRUNCATE note',
    ])
      await expect(db.app.query(sql)).rejects.toMatchObject({ code: '42501' });
  });
  expect(await db.app.query('DELETE FROM note')).toEqual([[], 0]);
  await expect(db.app.query(`INSERT INTO note (id, org) VALUES (5, '')`)).rejects.toThrow('policy');
  expect(await tableRows(db.owner, 'note', 'id', 'text')).toEqual([
    [1, 'x'],
    [2, ''],
    [3, ''],
    [4, ''],
  ]);
});

test('in a transaction, with savepoints and errors, each statement has its own context', async () => {
  const CONTEXTS = [
    [(body) => as('a', body), [1]],
    [(body) => as('b', body), [2]],
    [(body) => as(In(['a', 'b']), body), [1, 2]],
    [asAdmin, [1, 2, 3]],
    [(body) => body(), []],
  ];
  const reads = {
    text: (runner) => seen(runner),
    values: async (runner) => firstValues(await runner.query(`${ALL} WHERE id > $1`, [0])),
    stream: (runner) => streamed(runner.stream(ALL)),
  };
  const step = fc.record({
    context: fc.constantFrom(...CONTEXTS),
    read: fc.constantFrom(...Object.keys(reads)),
    then: fc.constantFrom('nothing', 'begin', 'commit', 'rollback', 'fail'),
  });
  const holds = (steps) =>
    onRunnerOf(db.app, async (runner) => {
      for (const { context, read, then } of steps) {
        const [within, expected] = context;
        expect(await within(() => reads[read](runner))).toEqual(expected);
        if (then === 'fail')
          await expect(within(() => runner.query('SELECT 1 / $1', [0]))).rejects.toThrow('zero');
        if (then === 'begin') await runner.startTransaction();
        else if (then !== 'nothing' && runner.isTransactionActive)
          await (then === 'commit' ? runner.commitTransaction() : runner.rollbackTransaction());
      }
      while (runner.isTransactionActive) await runner.rollbackTransaction();
    });
  await fc.assert(fc.asyncProperty(fc.array(step, { minLength: 20, maxLength: 30 }), holds), {
    seed: 18,
    numRuns: 25,
  });
});

test('statements that wait for one connection keep their contexts', () =>
  db.app.transaction(async (manager) => {
    const contexts = [asAdmin, (body) => as('a', body), (body) => body(), (body) => as('b', body)];
    const all = await Promise.all(
      [...contexts, ...contexts].map((within) => within(() => seen(manager))),
    );
    expect(all).toEqual([[1, 2, 3], [1], [], [2], [1, 2, 3], [1], [], [2]]);
  }));

test('nothing stays on the connection, and a statement takes one round trip', async () => {
  const client = await onRunnerOf(db.app, (runner) => runner.connect());
  let trips = 0;
  const count = () => trips++;
  client.connection.on('readyForQuery', count);
  onTestFinished(() => client.connection.off('readyForQuery', count));

  await as('a', () => db.app.manager.findOneBy(Note, { id: 1 }));
  await as('a', seen);
  await asAdmin(seen);
  expect(trips).toBe(3);
  const { rows } = await db.app.driver.master.query(
    'SELECT current_user, (SELECT COUNT(*)::int FROM note)',
  );
  expect(rows).toEqual([{ current_user: db.role, count: 0 }]);
});

describe('a text of several statements', () => {
  const results = (sql) =>
    onRunnerOf(db.app, async (runner) =>
      [await (await runner.connect()).query(sql)]
        .flat()
        .map(({ command, rows }) => (command === 'SELECT' ? firstValues(rows) : command)),
    );

  test('has its tenant after a commit too, and only its own results', async () => {
    expect(
      await as('a', () => results(`BEGIN ISOLATION LEVEL SERIALIZABLE; ${ALL}; COMMIT; ${ALL};`)),
    ).toEqual(['BEGIN', [1], 'COMMIT', [1]]);
    expect(await as('a', () => db.app.query(`; /* a /* b */ SET */ -- c\n ${ALL}; -- d`))).toEqual([
      { id: 1 },
    ]);
    expect(await results('-- nothing')).toEqual([null]);
  });

  test("does not go back to a savepoint's tenant", () =>
    db.app.transaction(async (manager) => {
      await asAdmin(() => manager.query(`${ALL}; SAVEPOINT here`));
      await as('b', () => manager.query(`ROLLBACK TO here; UPDATE note SET text = 'x'`));
      expect(await asAdmin(() => manager.query(`${ALL} WHERE text = 'x'`))).toEqual([{ id: 2 }]);
    }));

  test.each([`'; COMMIT; x'`, `E'\\'; COMMIT; x'`, `E'''\\'; END; x'`, '$a$; COMMIT; $$ x$a$'])(
    'leaves %s as it is',
    async (text) => {
      const sql = `SELECT ${text} AS "; END; a$b$" FROM note WHERE id = 3`;
      expect(await as(ODD, () => db.app.query(sql))).toEqual(await db.owner.query(sql));
    },
  );

  test("an error's position is that in the app's text", async () => {
    await expect(as('a', () => db.app.query('SELECT nope'))).rejects.toMatchObject({
      position: '8',
    });
  });
});

test('what must run outside a transaction does, and a procedure has the tenant unless it commits', async () => {
  await db.owner.query(`
    CREATE PROCEDURE mark(commits boolean) LANGUAGE plpgsql AS $$ BEGIN
      IF commits THEN COMMIT; END IF;
      INSERT INTO plan SELECT 10 + COUNT(*) FROM note;
    END $$`);
  const warn = vi.spyOn(process, 'emitWarning').mockImplementation(() => {});
  onTestFinished(() => warn.mockRestore());
  await as('a', async () => {
    await db.app.query('CALL mark($1)', [false]);
    await db.app.query('CALL mark(true)');
    await db.app.query('CREATE TEMPORARY TABLE scratch (id int)');
    await db.app.query('CREATE INDEX CONCURRENTLY ON scratch (id)');
    await db.app.query('VACUUM scratch');
    await expect(
      db.app.transaction((manager) => manager.query('CALL mark(true)')),
    ).rejects.toMatchObject({ code: '2D000' });
  });
  expect(await tableRows(db.owner, 'plan', 'id')).toEqual([1, 2, 3, 10, 11]);
  expect(warn.mock.calls).toEqual([[expect.stringContaining('commits'), expect.anything()]]);
});

test('a tenant that no entity can have is refused, and the transaction still ends', async () => {
  await as(['a'], () => refused(() => db.app.transaction(seen), 'INVALID_TENANT'));
  expect(ids(await as(['a'], () => db.app.manager.find(Plan)))).toEqual([1, 2, 3]);
  expect(await db.app.query('SELECT now() = statement_timestamp() AS fresh')).toEqual([
    { fresh: true },
  ]);
});

test('unscoped lifts the policies for its statement, and not for SQL that is written around it', async () => {
  const every = () =>
    scopeRepository(db.app, Note).unscoped('tenant').createQueryBuilder('n').select('n.id');
  await as('a', async () => {
    expect(ids(await every().getMany())).toEqual([1, 2, 3]);
    expect(
      await db.app
        .createQueryBuilder(Plan, 'p')
        .whereExists(every().where('n.id = p.id'))
        .getCount(),
    ).toBe(3);
    expect(
      await onRunnerOf(db.app, (runner) => streamed(every().setQueryRunner(runner).stream())),
    ).toEqual([1, 2, 3]);
    const [sql, values] = every().getQueryAndParameters();
    expect(firstValues(await db.app.query(sql, values))).toEqual([1, 2, 3]);
    expect(firstValues(await db.app.query(`${sql} UNION ${ALL}`, values))).toEqual([1]);
  });
});

test('a callback on the connection has no tenant, and a query object of an unknown kind is refused', () =>
  as('a', () =>
    onRunnerOf(db.app, async (runner) => {
      const client = await runner.connect();
      const { rows } = await new Promise((resolve) =>
        client.query(ALL, (_, result) => resolve(result)),
      );
      expect(rows).toEqual([]);
      await refused(() => client.query({ submit() {} }), 'UNSUPPORTED_QUERY');
      await refused(() => client.query(ALL, { id: 1 }), 'INVALID_ARGUMENT');
      expect(await seen(runner)).toEqual([1]);
    }),
  ));

test("only: 'raw' leaves builders out, so that they keep an index that a policy would cost", async () => {
  const source = await connectAs(db.role, { ...db.options, poolSize: 1 }, { only: 'raw' });
  onTestFinished(() => source.destroy());
  for (const read of Object.values(WAYS))
    expect(firstValues(await as('b', () => read(source)))).toEqual([2]);
  await as('a', () =>
    source.transaction(async (manager) => {
      expect(ids(await manager.find(Note))).toEqual([1]);
      expect(await seen(manager)).toEqual([1]);
    }),
  );

  // After an update of the table, a new index goes unused while any older transaction is open on the server.
  await db.owner.query(`
    TRUNCATE note;
    INSERT INTO note SELECT n, 'a', n FROM generate_series(10, 5000) n;
    CREATE INDEX folded ON note (lower(text)); ANALYZE note`);
  const usesIndex = (app) =>
    app.transaction(async (manager) => {
      const scans = async () =>
        (await manager.query(`SELECT pg_stat_get_xact_numscans('folded'::regclass)::int AS n`))[0]
          .n;
      const before = await scans();
      const query = manager.createQueryBuilder(Note, 'n').where(`lower(n.text) = '77'`);
      expect(ids(await as('a', () => query.getMany()))).toEqual([77]);
      return (await scans()) > before;
    });
  expect([await usesIndex(db.app), await usesIndex(source)]).toEqual([false, true]);
});

test('a pipelining client keeps contexts apart, and a driver that cannot send the tenant is refused', async () => {
  const pipelined = await connectAs(db.role, {
    ...db.options,
    poolSize: 1,
    extra: { pipeline: true },
  });
  onTestFinished(() => pipelined.destroy());
  await onRunnerOf(pipelined, async (runner) => {
    const [, , all, own] = await Promise.all([
      seen(runner),
      runner.query('BEGIN'),
      asAdmin(() => seen(runner)),
      as('a', () => seen(runner)),
    ]);
    expect([all, own, await seen(runner)]).toEqual([[1, 2, 3], [1], []]);
    await runner.query('COMMIT');
  });

  const options = { ...db.options, url: urlAs(db.options.url, db.role), driver: { Pool: pg.Pool } };
  const other = await new DataSource(options).initialize();
  onTestFinished(() => other.destroy());
  await refused(() => useRowSecurity(other), 'UNSUPPORTED_DATABASE', 'pg-native');
  expect(await as('a', () => seen(other))).toEqual([]);
});

import { DataSource } from 'typeorm';
import { scopeRepository } from 'typeorm-scopekit';
import { describe, expect, test } from 'vitest';
import { database, insertRows, refused, tableRows, useDatabase } from '../support/database.js';
import { deletedIn, family, schemasOf, soon } from '../support/schemas/families.js';

const plain = { cascades: false };
const moved = (by) => (date) => date && new Date(Number(date) + by);
const doubtful = Object.entries({
  bigint: { type: 'bigint' },
  varchar: { type: 'varchar' },
  date: { type: 'date' },
  time: { type: 'time' },
  shifted: { transformer: { from: moved(9 * 3600e3), to: moved(-9 * 3600e3) } },
  sentinel: { transformer: { from: (date) => date, to: (date) => date ?? new Date(0) } },
  preset: { default: '2000-01-01 00:00:00' },
  ...(database === 'mysql' && { year: { type: 'year' } }),
}).map(([name, options]) => family(name, { precision: null, ...options }, undefined, plain));

const inNumbers = family(
  'numbers',
  {
    transformer: { from: (date) => date && date.getTime(), to: (time) => time && new Date(time) },
  },
  {},
);
const badChild = family('below', {}, { type: 'date', precision: null }, plain);
const drifted = family('drifted', {}, undefined, plain);
const usual = family('usual', {}, {});
const mixed = family(
  'mixed',
  { type: { postgres: 'timestamptz', mysql: 'timestamp' }[database] },
  {},
);

const POSTGRES = [
  "DateStyle = 'SQL, DMY'",
  "TimeZone = 'Asia/Kolkata'",
  'extra_float_digits = -3',
  "bytea_output = 'escape'",
  "IntervalStyle = 'sql_standard'",
];
const MYSQL = [
  "time_zone = '+05:30'",
  "sql_mode = 'ANSI,NO_BACKSLASH_ESCAPES,HIGH_NOT_PRECEDENCE,PAD_CHAR_TO_FULL_LENGTH,TRADITIONAL'",
  "sql_mode = CONCAT(@@sql_mode, IF(VERSION() LIKE '%MariaDB%', ',EMPTY_STRING_IS_NULL', ''))",
];
/** For each type, two keys as SQL that a careless reading would confuse or miss. */
const keyed = {
  postgres: [
    [{ type: 'timestamptz' }, "'2020-02-01 00:00:00.000001Z'", "'2020-01-02 00:00:00Z'"],
    [{ type: 'date' }, "'2020-02-01'", "'2020-01-02'"],
    [{ type: 'double precision' }, '0.30000000000000004', '0.3'],
    [{ type: 'real' }, '0.1234567', '0.123'],
    [{ type: 'interval' }, "'-1 day +2 hours'", "'-1 day -2 hours'"],
    [{ type: 'bytea' }, "'\\x5c00ff'", "'\\x5c'"],
  ],
  mysql: [
    [{ type: 'timestamp', precision: 6 }, "'2020-02-01 00:00:00.000001'", "'2020-02-01 00:00:00'"],
    [{ type: 'varchar' }, "CONCAT('a', CHAR(92), 'b''')", "CONCAT('a', CHAR(92, 92), 'b')"],
    [{ type: 'varchar', length: 5 }, "''", "'b'"],
    [{ type: 'char', length: 5 }, "'a'", "'b'"],
    [{ type: 'bigint' }, '9007199254740993', '9007199254740992'],
    [{ type: 'float' }, '0.1234567', '0.123457'],
    [
      { type: 'decimal', precision: 30, scale: 0 },
      '100000000000000000001',
      '100000000000000000002',
    ],
  ],
  sqlite: [],
}[database].map(([key, ...values], index) => ({
  ...family(`key${index}`, {}, {}, { key }),
  type: key.type,
  values,
}));

const db = useDatabase(
  schemasOf([...doubtful, inNumbers, badChild, drifted, usual, mixed, ...keyed]),
  { reset: true },
);
const purge = ({ Parent }, options = soon()) => scopeRepository(db.source, Parent).purge(options);
const idsIn = (table) => tableRows(db.source, table, 'id');

/** Runs `body` with the manager of a connection that has these settings. */
async function inSession(settings, body) {
  const source = await new DataSource({ ...db.options, poolSize: 1 }).initialize();
  try {
    for (const setting of settings) await source.query(`SET ${setting}`);
    return await body(source.manager);
  } finally {
    await source.destroy();
  }
}

describe('a purge', () => {
  test.each(doubtful)('refuses the delete column $name', async (one) => {
    await refused(() => purge(one), 'NOT_SOFT_DELETABLE', `when a ${one.parent} was deleted`);
  });

  test('refuses such a column in a table that it would take rows from', async () => {
    await insertRows(db.source, badChild.parent, [{ id: 1, deletedAt: '2020-01-01 00:00:00' }]);
    await refused(() => purge(badChild), 'NOT_SOFT_DELETABLE', 'below_child');
    expect(await idsIn(badChild.parent)).toEqual([1]);
  });

  test.skipIf(database === 'sqlite')('refuses one that only the database knows', async () => {
    const column = db.source.driver.escape('deletedAt');
    await db.source.query(`ALTER TABLE ${drifted.parent} DROP ${column}, ADD ${column} date`);
    await refused(() => purge(drifted), 'NOT_SOFT_DELETABLE', 'type date in the database');
  });

  test('takes a transformer that only changes the form of a moment', async () => {
    await insertRows(db.source, inNumbers.parent, [{ id: 1 }]);
    await db.source.manager.softDelete(inNumbers.Parent, 1);
    expect((await purge(inNumbers, { deletedBefore: '2021-01-01' })).purged).toEqual({});
    expect((await purge(inNumbers)).purged).toEqual({ numbers_parent: 1 });
  });

  test.runIf(database === 'sqlite')(
    'reads each value, and leaves what is no old moment',
    async () => {
      const values = [
        Date.now(),
        '12/24/2030',
        '2020-01-01',
        '2020-12-31 23:00:00-05:00',
        '2020-12-31T23:00:00Z',
      ];
      await insertRows(
        db.source,
        usual.parent,
        values.map((deletedAt, id) => ({ id, deletedAt })),
      );
      await purge(usual, { deletedBefore: '2021-01-01' });
      expect(await idsIn(usual.parent)).toEqual([0, 1, 2, 3]);
    },
  );

  test.runIf(database === 'mysql')('leaves a row with the zero date', async () => {
    await inSession(["sql_mode = ''"], (manager) =>
      manager.query(`INSERT INTO ${usual.parent} (id, deletedAt) VALUES (1, '0000-00-00')`),
    );
    await purge(usual);
    expect(await idsIn(usual.parent)).toEqual([1]);
  });
});

describe.skipIf(database === 'sqlite')("whatever a session's settings print", () => {
  test.each(keyed)('a cascade, a restore and a purge find keys of $type', async (one) => {
    const { Parent, Child, parent, child, values } = one;
    const [key, date] = ['parentId', 'deletedAt'].map((name) => db.source.driver.escape(name));
    await db.source.query(`INSERT INTO ${parent} (id) VALUES (${values.join('), (')})`);
    await db.source.query(
      `INSERT INTO ${child} (id, ${key}) VALUES (1, ${values[0]}), (2, ${values[0]}), (3, ${values[1]})`,
    );
    const ofChild = `id IN (SELECT ${key} FROM ${child} WHERE id = 1)`;

    await inSession(database === 'mysql' ? MYSQL : POSTGRES, async (manager) => {
      const parents = scopeRepository(manager, Parent);
      const write = (method, where = '1 = 1') =>
        manager.createQueryBuilder()[method]().from(Parent).where(where).execute();
      await manager.softDelete(Child, 2);
      await write('softDelete', ofChild);
      expect(await deletedIn(db, child)).toEqual([1, 2]);
      await write('softDelete');
      await write('restore');
      expect(await deletedIn(db, child)).toEqual([2]);

      await write('softDelete');
      const earlier = { deletedBefore: new Date(Date.now() - 60_000) };
      expect((await parents.purge(earlier)).purged).toEqual({});
      await manager.query(`UPDATE ${child} SET ${date} = NULL WHERE id = 3`);
      expect(await parents.purge({ ...soon(), batchSize: 1 })).toMatchObject({
        purged: { [parent]: 1, [child]: 2 },
        skipped: 1,
      });
    });
    expect(await idsIn(child)).toEqual([3]);
  });

  test('a restore across columns with and without a zone is refused in another zone', async () => {
    const zone = (offset) => [
      database === 'mysql' ? `time_zone = '${offset}'` : `TIME ZONE '${offset}'`,
    ];
    const restore = (manager) => manager.restore(mixed.Parent, 1);
    await insertRows(db.source, mixed.parent, [{ id: 1 }]);
    await insertRows(db.source, mixed.child, [{ id: 1, parentId: 1 }]);
    await inSession(zone('+05:45'), (manager) => manager.softDelete(mixed.Parent, 1));
    await refused(() => inSession(zone('+02:00'), restore), 'UNSUPPORTED_QUERY', '225 minutes');
    expect(await deletedIn(db, mixed.parent)).toEqual([1]);
    await inSession(zone('+05:45'), restore);
    expect(await deletedIn(db, mixed.child)).toEqual([]);
  });
});

import { EntitySchema } from 'typeorm';
import { cursorPaginate } from 'typeorm-scopekit';
import { expect, test } from 'vitest';
import { encodeCursor } from '../../../src/pagination/cursor/cursor-format.js';
import { database, idsInOrder, refused, useDatabase } from '../../support/database.js';
import { allCursorPages } from '../../support/schemas/music.js';

const pick = (choices) => choices[database] ?? choices.other;
const quoted = (...texts) => texts.map((text) => `'${text}'`);
const bytes = (...hexes) =>
  hexes.map((hex) => pick({ postgres: `'\\x${hex}'`, other: `X'${hex}'` }));
const micros = [
  '2020-01-01 00:00:00.000001',
  '2020-01-01 00:00:00.000002',
  '2020-01-01 00:00:00.001',
];

/** Each column with three values as SQL, which lie as close together as the type allows. */
const COLUMNS = {
  moment: [
    { type: pick({ postgres: 'timestamp', other: 'datetime' }), precision: 6 },
    quoted(...micros),
  ],
  zoned: [
    {
      type: pick({ postgres: 'timestamptz', mysql: 'timestamp', other: 'datetime' }),
      precision: 6,
    },
    quoted(...micros),
  ],
  day: [{ type: 'date' }, quoted('1999-12-31', '2000-02-29', '2000-03-01')],
  clock: [{ type: 'time' }, quoted('00:00:00', '09:00:00', '23:59:59')],
  big: [{ type: 'bigint' }, ['-9007199254740993', '9007199254740992', '9007199254740993']],
  amount: [
    { type: 'decimal', precision: 30, scale: 10 },
    ['-0.0000000001', '12345678901234567890.0000000001', '12345678901234567890.0000000002'],
  ],
  single: [{ type: pick({ mysql: 'float', other: 'real' }) }, ['0.1', '1.1', '1.1000001']],
  exact: [{ type: 'double precision' }, ['1e-300', '0.3e0', '0.30000000000000004e0']],
  flag: [{ type: 'boolean' }, ['false', 'true', 'true']],
  size: [
    { type: 'simple-enum', enum: ['small', 'medium', 'large'] },
    quoted('small', 'medium', 'large'),
  ],
  token: [
    { type: 'uuid' },
    quoted(...['0', '9', 'f'].map((digit) => `${digit}b5fa5f4-3f0c-4c6e-9d6a-5a1e0c7b9f1a`)),
  ],
  word: [{ type: 'varchar' }, quoted('', "it''s :id $1 ? é 😀", 'NULL')],
  digest: [
    pick({
      postgres: { type: 'bytea' },
      mysql: { type: 'varbinary', length: 8 },
      other: { type: 'blob' },
    }),
    bytes('00', '00ff', 'ff'),
  ],
  cents: [
    {
      type: 'int',
      transformer: { to: (value) => value && -value.amount, from: (value) => ({ amount: -value }) },
    },
    ['-1', '0', '1'],
  ],
};

const Sample = new EntitySchema({
  name: 'sample',
  columns: {
    id: { type: 'int', primary: true },
    data: { type: 'json', nullable: true },
    essay: { type: 'text', nullable: true },
    ...Object.fromEntries(
      Object.entries(COLUMNS).map(([name, [options]]) => [
        name,
        { ...options, name: `${name}_column`, nullable: true },
      ]),
    ),
  },
});

const db = useDatabase([Sample], {
  async seed(source) {
    const names = Object.keys(COLUMNS).map((name) => `${name}_column`);
    for (const [id, which] of [2, 0, 3, 1, 2, 1, 0, 3].entries()) {
      const values = Object.values(COLUMNS).map(([, choices]) => choices[which] ?? 'NULL');
      await source.query(
        `INSERT INTO sample (id, essay, ${names}) VALUES (${id}, '${'x'.repeat(4000)}', ${values})`,
      );
    }
  },
});
const samples = () => db.source.getRepository(Sample);

test.each(Object.keys(COLUMNS))('a walk on %s has the order of the database', async (name) => {
  for (const direction of ['ASC', 'DESC']) {
    const expected = await db.source.query(
      `SELECT id FROM sample ORDER BY ${name}_column ${direction}, id ${direction}`,
    );
    const walked = await allCursorPages(
      (page) => cursorPaginate(samples(), { order: { [name]: direction }, ...page }),
      1,
    );
    expect(idsInOrder(walked)).toEqual(idsInOrder(expected));
  }
});

const NONSENSE = [
  '',
  'x',
  "'",
  '1; DROP TABLE sample',
  '1 OR 1=1',
  '\0',
  '1e999',
  '1e-999',
  '9'.repeat(300),
  '2021-02-30',
  '0000-01-01',
  '2020-01-01 25:00:00',
  '99:00:00',
  '\\xz',
  "X'0'",
  '\ud800',
];

test.each(Object.keys(COLUMNS))(
  'a forged value for %s is refused or finds rows, but is no database error',
  async (name) => {
    const nulls = database === 'postgres' ? 'last' : 'first';
    const identity = JSON.stringify([
      'sample',
      null,
      [
        [`${name}_column`, 'asc', nulls],
        ['id', 'asc', nulls],
      ],
    ]);
    const outcome = (position) =>
      cursorPaginate(samples(), {
        order: { [name]: 'ASC' },
        after: encodeCursor(position, identity),
      }).then(
        () => 'rows',
        (error) => (error.code === 'INVALID_CURSOR' ? 'refused' : Promise.reject(error)),
      );
    expect([
      await outcome([null, '1']),
      await outcome([null, null]),
      await outcome([null]),
    ]).toEqual(['rows', 'refused', 'refused']);
    for (const text of NONSENSE) await Promise.all([outcome([text, '1']), outcome([null, text])]);
    expect(await samples().count()).toBe(8);
  },
);

test('a type without an order, or a value too long for a cursor, is refused by name', async () => {
  await refused(
    () => cursorPaginate(samples(), { order: { data: 'ASC' } }),
    'UNSUPPORTED_QUERY',
    'sample.data',
  );
  await refused(
    () => cursorPaginate(samples(), { order: { essay: 'ASC' } }),
    'UNSUPPORTED_QUERY',
    'sample.essay',
  );
});

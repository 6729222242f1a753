import { DataSource, EntitySchema } from 'typeorm';
import { cursorPaginate, iterate, paginate } from 'typeorm-scopekit';
import { paginateQuery } from 'typeorm-scopekit/query';
import { loadRelations, typedQuery } from 'typeorm-scopekit/typed';
import { describe, expect, onTestFinished, test } from 'vitest';
import { encodeCursor } from '../../src/pagination/cursor/cursor-format.js';
import { database, ids, idsInOrder, refused, useDatabase } from '../support/database.js';
import { allCursorPages } from '../support/schemas/music.js';

const isPostgres = database === 'postgres';
const TEXTS = ['', "it's", 'a\\b', 'a\nb', 'z'];
const hex = (text) => Buffer.from(text).toString('hex');

const Sample = new EntitySchema({
  name: 'sample',
  columns: {
    id: { type: 'int', primary: true },
    zoned: { type: isPostgres ? 'timestamptz' : 'timestamp', precision: 6, nullable: true },
    plain: { type: isPostgres ? 'timestamp' : 'datetime', precision: 6 },
    day: { type: 'date' },
    exact: { type: 'double precision' },
    single: { type: isPostgres ? 'real' : 'float' },
    bytes: { type: isPostgres ? 'bytea' : 'varbinary' },
    word: { type: 'varchar' },
    code: { type: 'char', length: 4 },
  },
});
const Tick = new EntitySchema({
  name: 'tick',
  columns: { id: { type: 'int', primary: true }, at: Sample.options.columns.zoned },
  indices: [{ columns: ['at', 'id'] }],
});
const Level = new EntitySchema({
  name: 'level',
  columns: { height: { type: 'double precision', primary: true } },
  relations: { marks: { type: 'one-to-many', target: 'mark', inverseSide: 'level' } },
});
const Mark = new EntitySchema({
  name: 'mark',
  columns: { id: { type: 'int', primary: true } },
  relations: { level: { type: 'many-to-one', target: 'level' } },
});

// SQLite has no such settings.
describe.skipIf(database === 'sqlite')("whatever the session's settings", () => {
  const db = useDatabase([Sample, Tick, Level, Mark], {
    async seed(source) {
      for (const [id, n] of [3, 0, 4, 1, 2].entries()) {
        const moment = `'2024-02-01 1${n}:00:00.00000${n}'`;
        const [bytes, word] = isPostgres
          ? [`'\\x0${n}ff'`, `convert_from('\\x${hex(TEXTS[n])}', 'UTF8')`]
          : [`X'0${n}ff'`, `X'${hex(TEXTS[n])}'`];
        await source.query(
          `INSERT INTO sample VALUES (${id}, ${moment}, ${moment}, '2024-0${n + 1}-0${5 - n}', ${1 + n * Number.EPSILON}, ${1 + n * 2 ** -23}, ${bytes}, ${word}, 'c${n}')`,
        );
      }
      await source.query('INSERT INTO level VALUES (0.30000000000000004)');
      await source.query('INSERT INTO mark VALUES (1, 0.30000000000000004)');
    },
  });

  async function sessionWith(settings) {
    const source = await new DataSource(db.options).initialize();
    const runner = source.createQueryRunner();
    onTestFinished(() => runner.release().then(() => source.destroy()));
    for (const setting of settings) await runner.query(`SET ${setting}`);
    return runner.manager;
  }
  const odd = () =>
    sessionWith(
      isPostgres
        ? [
            "DateStyle = 'SQL, DMY'",
            "TimeZone = 'Asia/Kolkata'",
            'extra_float_digits = 0',
            'bytea_output = escape',
          ]
        : [
            "time_zone = '+05:30'",
            `sql_mode = 'ANSI,NO_BACKSLASH_ESCAPES,PAD_CHAR_TO_FULL_LENGTH,HIGH_NOT_PRECEDENCE${db.options.type === 'mariadb' ? ',EMPTY_STRING_IS_NULL' : ''}'`,
          ],
    );

  test.each(['zoned', 'plain', 'day', 'exact', 'single', 'bytes', 'word'])(
    'a walk on %s meets each row once, also from one session to another',
    async (name) => {
      const managers = [await odd(), db.source.manager];
      const order = { [name]: 'ASC' };
      const expected = idsInOrder(await db.source.query(`SELECT id FROM sample ORDER BY ${name}`));
      let turn = 0;
      for (const next of [() => managers[0], () => managers[turn++ % 2]]) {
        const load = (page) => cursorPaginate(next().getRepository(Sample), { order, ...page });
        expect(idsInOrder(await allCursorPages(load, 1))).toEqual(expected);
      }

      const met = [];
      for await (const { id } of iterate(managers[0].getRepository(Sample), {
        order,
        batchSize: 1,
      }))
        if (met.push(id) > 5) break;
      expect(met).toEqual(expected);
    },
  );

  test('a walk passes through the hour that a zone has twice', async ({ skip }) => {
    const zoneOf = (name) => [isPostgres ? `TimeZone = '${name}'` : `time_zone = '${name}'`];
    const berlin = await sessionWith(zoneOf('Europe/Berlin')).catch(() =>
      skip('The server has no tables of time zones.'),
    );
    const writer = await sessionWith(zoneOf('+00:00'));
    const times = [
      '26 20:00',
      '27 00:10',
      '27 00:40',
      '27 01:10',
      '27 01:10',
      '27 01:40',
      '27 02:10',
      '27 09:00',
    ];
    for (const [id, time] of times.entries())
      await writer.query(`INSERT INTO tick VALUES (${id}, '2024-10-${time}:00')`);
    const load = (page) =>
      cursorPaginate(berlin.getRepository(Tick), { order: { at: 'ASC' }, ...page });
    expect(idsInOrder(await allCursorPages(load, 1))).toEqual([...times.keys()]);
  });

  test('a cursor that holds a time as the session prints it opens', async () => {
    const nulls = isPostgres ? 'last' : 'first';
    const places = ['zoned', 'id'].map((name) => [name, 'asc', nulls]);
    const after = encodeCursor(
      ['2024-02-01 12:00:00.000002', '4'],
      JSON.stringify(['sample', null, places]),
    );
    const samples = db.source.getRepository(Sample);
    const { items } = await cursorPaginate(samples, { order: { zoned: 'ASC' }, after });
    expect(idsInOrder(items)).toEqual([0, 2]);
  });

  test.runIf(isPostgres)('a walk that would come back to its own row is refused', async () => {
    // The column holds more digits than the type that the entity gives it.
    const columns = { id: { type: 'int', primary: true }, rank: { type: 'double precision' } };
    const Fine = new EntitySchema({ name: 'fine', columns });
    const source = await new DataSource({ ...db.options, entities: [Fine] }).initialize();
    onTestFinished(() => source.destroy());
    await source.query(`CREATE TABLE fine (id int PRIMARY KEY, rank decimal(40, 30))`);
    await source.query(`INSERT INTO fine VALUES (1, 1.00000000000000000001), (2, 2)`);
    const walk = () =>
      allCursorPages(
        (page) => cursorPaginate(source.getRepository(Fine), { order: { rank: 'ASC' }, ...page }),
        1,
      );
    await refused(walk, 'UNSUPPORTED_QUERY', 'fine.rank');
  });

  test('a page with a list finds its entities by their exact keys', async () => {
    const levels = (await odd()).getRepository(Level);
    const { items } = await paginate(levels, { relations: { marks: true } });
    expect(items.map(({ marks }) => ids(marks))).toEqual([[1]]);
  });

  test('the filters of a request find the same rows', async () => {
    const samples = (await odd()).getRepository(Sample);
    const rules = { filters: ['day', 'exact', 'word', 'code'], search: ['word'] };
    for (const [input, expected] of [
      [{ day: '2024-02-04' }, [3]],
      [{ exact__gt: String(1 + 3 * Number.EPSILON) }, [2]],
      [{ word: "it's" }, [3]],
      [{ word__contains: '\\' }, [4]],
      [{ word__gte: "it's" }, [2, 3]],
      [{ search: "T'S" }, [3]],
      [{ code: 'c1' }, [3]],
      [{ code__endswith: '1' }, [3]],
    ])
      expect([input, ids((await paginateQuery(samples, input, rules)).items)]).toEqual([
        input,
        expected,
      ]);
  });

  test('a typed query gives the values that find gives', async () => {
    const manager = await odd();
    const select = { id: 's.id', zoned: 's.zoned', exact: 's.exact', bytes: 's.bytes' };
    const rows = await typedQuery(manager, Sample, 's').select(select).orderBy('id').getRawMany();
    expect(await manager.find(Sample, { order: { id: 'ASC' } })).toMatchObject(rows);
  });

  test.runIf(isPostgres)(
    'relations are not matched by a key that the driver gives back rounded',
    async () => {
      const levels = (await odd()).getRepository(Level);
      const load = () => loadRelations(levels, [{ height: 0.30000000000000004 }], { marks: true });
      await refused(load, 'UNSUPPORTED_QUERY', /level.*extra_float_digits/);
    },
  );
});

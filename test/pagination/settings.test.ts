import { DataSource, EntitySchema } from 'typeorm';
import { cursorPaginate, iterate, paginate } from 'typeorm-scopekit';
import { paginateQuery } from 'typeorm-scopekit/query';
import { loadRelations, typedQuery } from 'typeorm-scopekit/typed';
import { describe, expect, onTestFinished, test } from 'vitest';
import { encodeCursor } from '../../src/pagination/cursor/cursor-format.js';
import { database, ids, idsInOrder, refused, useDatabase } from '../support/database.js';
import { allCursorPages, allPages } from '../support/schemas/music.js';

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
const Essay = new EntitySchema({
  name: 'essay',
  columns: {
    id: { type: 'int', primary: true },
    text: { type: isPostgres ? 'text' : 'mediumtext' },
  },
  relations: {
    parent: { type: 'many-to-one', target: 'essay' },
    replies: { type: 'one-to-many', target: 'essay', inverseSide: 'parent' },
  },
});

// SQLite has no such settings.
describe.skipIf(database === 'sqlite')("whatever the session's settings", () => {
  const db = useDatabase([Sample, Tick, Level, Mark, Essay], {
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

  let tables = 0;

  async function sessionWith(settings, entities = db.options.entities) {
    const source = await new DataSource({ ...db.options, entities }).initialize();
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

  /** A table whose column `k` has another type than its entity says, with these values in order. */
  async function walkOver(stored, declared, values) {
    const name = `mistyped_${tables++}`;
    const columns = { id: { type: 'int', primary: true }, k: { type: declared } };
    const entity = new EntitySchema({ name, columns });
    const session = await sessionWith(isPostgres ? ['extra_float_digits = 0'] : [], [entity]);
    await session.query(`CREATE TABLE ${name} (id int PRIMARY KEY, k ${stored})`);
    const rows = values.map((value, index) => `(${values.length - index}, ${value})`);
    await session.query(`INSERT INTO ${name} VALUES ${rows}`);
    const load = (page) =>
      cursorPaginate(session.getRepository(entity), { order: { k: 'ASC' }, ...page });
    return idsInOrder(await allCursorPages(load, 1));
  }

  test('a number that the server prints rounded, up or down, keeps its place', async () => {
    const singles = ['1e-20', '1.0000011', '1.0000019', '1.0000071', '1.0000079', '1e20'];
    expect(await walkOver(isPostgres ? 'real' : 'float', 'decimal', singles)).toEqual([
      6, 5, 4, 3, 2, 1,
    ]);
    const exact = [
      '0',
      '0.99999999999999999998',
      '0.99999999999999999999',
      '1.00000000000000000001',
    ];
    const declared = isPostgres ? 'float' : 'decimal';
    expect(await walkOver('decimal(40, 30)', declared, exact)).toEqual([4, 3, 2, 1]);
  });

  test('a walk that would come back to its own row is refused', async () => {
    const walk = () =>
      walkOver(isPostgres ? 'real' : 'float', 'varchar', ['1.0000011', '1.0000019']);
    await refused(walk, 'UNSUPPORTED_QUERY', /mistyped_\d+\.k.*the type that the table has/);
  });

  describe('texts that differ only far from their start', () => {
    const TAILS = [...'dbfaec'];
    const IN_ORDER = [3, 1, 5, 0, 4, 2];
    async function essaysOf(length, settings = []) {
      const essays = (await sessionWith(isPostgres ? [] : settings)).getRepository(Essay);
      await essays.query('DELETE FROM essay');
      await essays.insert(TAILS.map((tail, id) => ({ id, text: 'é'.repeat(length) + tail })));
      return essays;
    }
    const iterated = async (essays, options) => {
      const met = [];
      for await (const essay of iterate(essays, { ...options, batchSize: 2 })) met.push(essay);
      return idsInOrder(met);
    };
    const order = { text: 'ASC' };

    test.each([
      [300, []],
      [1100, []],
      [40, ['max_sort_length = 64', 'sort_buffer_size = 32768']],
    ])('are sorted whole, after %i characters', async (length, settings) => {
      const essays = await essaysOf(length, settings);
      for (const options of [{ order }, { order, relations: { replies: true } }]) {
        const byCursor = await allCursorPages((page) =>
          cursorPaginate(essays, { ...options, ...page }),
        );
        const byNumber = await allPages((page) => paginate(essays, { ...options, ...page }));
        expect([
          idsInOrder(byCursor),
          idsInOrder(byNumber),
          await iterated(essays, options),
        ]).toEqual([IN_ORDER, IN_ORDER, IN_ORDER]);
      }
    });

    test.skipIf(isPostgres)('are walked up to a stated length, and refused past it', async () => {
      // MySQL's default has no room for such rows in any query.
      const roomy = ['sort_buffer_size = 2097152'];
      const timed = (await essaysOf(65_000, roomy)).createQueryBuilder().maxExecutionTime(20_000);
      expect(await iterated(timed, { order })).toEqual(IN_ORDER);
      const essays = await essaysOf(66_000, roomy);
      await refused(() => iterated(essays, { order }), 'UNSUPPORTED_QUERY', '65536 characters');
    });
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

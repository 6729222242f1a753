import fc from 'fast-check';
import { Column, DataSource, Entity, Index, PrimaryColumn } from 'typeorm';
import { applyQuery } from 'typeorm-scopekit/query';
import { describe, expect, test } from 'vitest';
import { database, ids, useDatabase } from '../../support/database.js';

@Entity('word')
class Word {
  @PrimaryColumn('int') id;
  @Index() @Column('varchar') name;
  @Column(database === 'mysql' ? 'mediumtext' : 'text', { nullable: true }) body;
}

const nfd = (text) => text.normalize('NFD');

/** The words of one list are the same but for case and spelling, and unlike those of any other. */
const ALIKE = [
  ['café', nfd('café'), 'CAFÉ', nfd('CAFÉ')],
  ['cafe', 'CAFE'],
  ['Việt', nfd('Việt'), 'Viê\u0323t', 'VIẸ\u0302T', 'vie\u0302\u0323t'],
  ['résumé', 're\u0301sumé'],
  ['ΟΔΟΣ', 'οδος', 'οδοσ'],
  ['Straße', 'STRAẞE', 'STRASSE', 'strasse'],
  ['Schloßsee', 'Schlosssee'],
  ['İzmir', 'izmir', 'İZMİR', nfd('İZMİR')],
  ['ǆep', 'ǅep', 'ǄEP'],
  ['ᏣᎳᎩ', 'ꮳꮃꭹ'],
  ['ქართ', 'ᲥᲐᲠᲗ'],
  ['𐐔𐐯𐑅', '𐐼𐐇𐐝'],
  ['5\u212a', '5k', '5K'],
  ['3\u212b', '3å', nfd('3Å')],
  ['한글', nfd('한글')],
  ['がく', nfd('がく')],
  ['ﬁn', 'FIN'],
  ['ب\u0651\u064e', 'ب\u064e\u0651'],
];
const WORDS = [...ALIKE.flat(), 'kır', 'kir', 'KIR', 'किताब', 'a.b\\c]^-$\n'];

const db = useDatabase([Word], {
  seed: ({ manager }) =>
    manager.insert(
      Word,
      WORDS.map((name, id) => ({ id, name })),
    ),
});

const rules = { filters: ['name', 'body'], search: ['name'] };
const query = (input, from = db.source) =>
  applyQuery(from.createQueryBuilder(Word, 'w'), input, rules);
const found = async (input, from) => ids(await query(input, from).getMany()).map((id) => WORDS[id]);

/** Runs `body` in a transaction that is then undone. */
async function briefly(body) {
  const runner = db.source.createQueryRunner();
  await runner.startTransaction();
  try {
    await body(runner.manager);
  } finally {
    await runner.rollbackTransaction();
    await runner.release();
  }
}

test.each(ALIKE.map((words) => [words[0], words]))(
  'each case and spelling of %s finds the others',
  async (_, words) => {
    for (const word of words) {
      expect(await found({ search: word })).toEqual(words);
      expect(await found({ name__ieq: word })).toEqual(words);
      const sameCase = words.filter((other) => nfd(other) === nfd(word) && other !== '5\u212a');
      expect(await found({ name__contains: word })).toEqual(expect.arrayContaining(sameCase));
    }
  },
);

test.each([
  [{ name: 'café' }, ['café', nfd('café')]],
  [{ name__in: `${nfd('café')},cafe` }, ['café', nfd('café'), 'cafe']],
  [{ name__startswith: 'caf', name__ne: 'café' }, ['cafe']],
  [{ name__startswith: 'cafe' }, ['cafe']],
  [{ name__startswith: nfd('café') }, ['café', nfd('café')]],
  [{ name__endswith: 'FÉ' }, ['CAFÉ', nfd('CAFÉ')]],
  [{ search: 'viê' }, []],
  [{ search: '하' }, []],
  [{ search: 'か' }, []],
  [{ search: 'क' }, ['किताब']],
  [{ search: 'kır' }, ['kır', 'KIR']],
  [{ search: 'kir' }, ['kir', 'KIR']],
  [{ search: 'KIR' }, ['kır', 'kir', 'KIR']],
  [{ search: '.B\\C]^-$' }, ['a.b\\c]^-$\n']],
  [{ name__endswith: '$' }, []],
  [{ body__ine: 'é' }, []],
])('accents count, however they are stored: %j', async (input, expected) => {
  expect(await found(input)).toEqual(expected);
});

const run = (from) => String.fromCodePoint(...Array.from({ length: 1000 }, (_, at) => from + at));

test.each([
  ['s', 's'.repeat(1000)],
  ['k', 'k'.repeat(1000)],
  ['t', 'т'.repeat(1000)],
  ['iota', 'ᾷι'.repeat(500)],
  ['ligatures', 'ﬃ'.repeat(1000)],
  ['two accents', 'ệ'.repeat(1000)],
  ['accents only', `a${'\u0308\u0301\u0323'.repeat(333)}`],
  ['Korean', run(0xac00)],
  ['Korean, half as long', run(0xac00).slice(0, 500)],
  ['Latin and Greek', run(0x100)],
])('the longest value finds its spellings: %s', (_, text) =>
  briefly(async (manager) => {
    const bodies = [text, text.normalize(), nfd(text), `${text.slice(0, -1)}!`];
    await manager.insert(
      Word,
      bodies.map((body, at) => ({ id: 100 + at, name: '', body })),
    );
    for (const name of ['body__icontains', 'body__startswith', 'body'])
      expect(ids(await query({ [name]: text }, manager).getMany())).toEqual([100, 101, 102]);
  }),
);

test('the longest list finds its items', async () => {
  const others = Array.from({ length: 198 }, (_, at) => `${at} is assisted`.repeat(5));
  expect(await found({ name__ieq: ['KAFE', ...others, 'cafe'] })).toEqual(['cafe', 'CAFE']);
});

test.runIf(database === 'mysql')('the end of a text of megabytes is searched', () =>
  briefly(async (manager) => {
    const body = `${'this is '.repeat(200_000)}Süd`;
    await manager.insert(Word, { id: 100, name: '', body });
    for (const name of ['body__icontains', 'body__iendswith'])
      expect(ids(await query({ [name]: nfd('süd') }, manager).getMany())).toEqual([100]);
  }),
);

test('any text finds itself in each form and case', () =>
  briefly((manager) => {
    const letters = Array.from('sßẞftﬁiIİıeéêệΣςᾳΐǰŉ하한%*[\u0301\u0302\u0307\u0323\u0345\u11ab');
    const texts = fc.string({ unit: fc.constantFrom(...letters), minLength: 1, maxLength: 6 });
    const property = fc.asyncProperty(texts, async (text) => {
      const bodies = [text, text.normalize(), nfd(text)];
      await manager.save(
        Word,
        bodies.map((body, at) => ({ id: 100 + at, name: '', body })),
      );
      for (const name of ['body__ieq', 'body__contains'])
        expect(ids(await query({ [name]: text }, manager).getMany())).toEqual([100, 101, 102]);
    });
    return fc.assert(property, { seed: 13, numRuns: 30 });
  }));

describe.runIf(database === 'postgres')('PostgreSQL', () => {
  test('every text operator works under a nondeterministic collation', ({ skip }) =>
    briefly(async (manager) => {
      const fromIcu = await manager.query("SELECT FROM pg_collation WHERE collprovider = 'i'");
      skip(fromIcu.length < 2, 'The server was built without ICU.');
      await manager.query(`
        CREATE COLLATION loose (provider = icu, locale = 'und-u-ks-level1', deterministic = false);
        ALTER TABLE word ALTER name TYPE varchar COLLATE loose`);
      for (const name of ['contains', 'startswith', 'endswith'])
        expect(await found({ [`name__${name}`]: 'cafe' }, manager)).toEqual(['cafe']);
      for (const name of ['search', 'name__ieq', 'name__istartswith', 'name__iendswith'])
        expect(await found({ [name]: 'cafe' }, manager)).toEqual(['cafe', 'CAFE']);
    }));

  test('indexes serve a search, a prefix and an exact filter', () =>
    briefly(async (manager) => {
      const plan = async (input) => {
        const [sql, values] = query(input, manager).getQueryAndParameters();
        return JSON.stringify(await manager.query(`EXPLAIN ${sql}`, values));
      };
      await manager.query(`
        SET LOCAL enable_seqscan = off;
        CREATE INDEX prefixes ON word (name text_pattern_ops)`);
      expect(await plan({ name__startswith: 'Kaffeé' })).toMatch(/Index Cond.*Kaffe/);
      expect(await plan({ name: 'café' })).toMatch(/Index Cond.*convert_from/);
      await manager.query(`
        CREATE EXTENSION pg_trgm;
        CREATE INDEX trigrams ON word USING gin (name gin_trgm_ops)`);
      expect(await plan({ search: 'strasse' })).toMatch('Index Scan on trigrams');
      for (const words of ALIKE) expect(await found({ search: words[0] }, manager)).toEqual(words);
    }));

  test.each([
    ['UTF8', ['café', 'CAFÉ']],
    ['LATIN1', ['café']],
  ])('a database in the C locale and %s', async (encoding, expected) => {
    const url = new URL(db.options.url);
    const name = `${url.pathname.slice(1)}_c`;
    url.pathname = name;
    await db.source.query(
      `CREATE DATABASE ${name} TEMPLATE template0 LOCALE 'C' ENCODING '${encoding}'`,
    );
    const other = new DataSource({ ...db.options, url: url.href, synchronize: true });
    try {
      await other.initialize();
      await other.manager.insert(
        Word,
        ['café', 'CAFÉ', 'cafe'].map((word) => ({ id: WORDS.indexOf(word), name: word })),
      );
      expect(await found({ search: nfd('Café') }, other)).toEqual(expected);
      expect(await found({ name: nfd('café') }, other)).toEqual(['café']);
    } finally {
      await other.destroy();
      await db.source.query(`DROP DATABASE ${name} WITH (FORCE)`);
    }
  });
});

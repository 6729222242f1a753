import querystring from 'node:querystring';
import express4 from 'express-4';
import fc from 'fast-check';
import fastifyParser from 'fast-querystring';
import { applyQuery } from 'typeorm-scopekit/query';
import { expect, test } from 'vitest';
import { ids } from '../../../support/database.js';
import { useStaff } from '../../../support/schemas/staff.js';

const { users } = useStaff();
const rules = { filters: ['id', 'age', 'name'], search: ['name'] };
const REFUSED = 'refused';

async function answerTo(input) {
  try {
    return ids(await applyQuery(users().createQueryBuilder('u'), input, rules).getMany());
  } catch (error) {
    if (error.status === 400) return REFUSED;
    throw error;
  }
}

// The model: docs/query.md for three columns, on rows in memory. It shares no code with the package.

const ROWS = [
  { id: 1, age: 40, name: 'Alpha One' },
  { id: 2, age: 17, name: 'alpha two' },
  { id: 3, age: 18, name: 'Émile, 100%' },
  { id: 4, age: 18, name: 'a_b [*?] \\ !' },
  { id: 5, age: null, name: "axb'; --" },
];
const TESTS = {
  eq: (cell, items) => items.includes(cell),
  in: (cell, items) => items.includes(cell),
  ne: (cell, items) => !items.includes(cell),
  notin: (cell, items) => !items.includes(cell),
  gt: (cell, items) => items.every((item) => cell > item),
  lt: (cell, items) => items.every((item) => cell < item),
  between: (cell, [least, greatest]) => cell >= (least ?? cell) && cell <= (greatest ?? cell),
  contains: (cell, items) => items.every((item) => cell.includes(item)),
};

/** A test of a row, or nothing for a refusal. */
function conditionFor(column, operator, values, isList) {
  const isText = column === 'name';
  if (operator === 'isnull') {
    if (values.length === 0 || values.some((value) => !/^(true|false|1|0|)$/.test(value))) return;
    return (row) => values.every((flag) => !flag || /true|1/.test(flag) === (row[column] === null));
  }
  if (values.length === 0)
    return /^(eq|in|ne|notin)$/.test(operator) ? () => operator[0] === 'n' : undefined;
  const splits = /^(in|notin|between)$/.test(operator) && !(isText && isList);
  if (!isText && values.some((value) => /(^|,) *[1-9]\d?\d?(,0\d\d|\.000)\b/.test(value))) return;
  const texts = values.flatMap((value) => (splits ? value.split(',') : value)).map((t) => t.trim());
  if (texts.join('') === '') return () => true;
  if (!isText && texts.some((text) => !/^(\d+(\.0*)?)?$/.test(text))) return;
  if (operator === 'between' && texts.length !== 2) return;
  const items = texts.map((text) => (text ? (isText ? text : Number(text)) : undefined));
  const given = operator === 'between' ? items : items.filter((item) => item !== undefined);
  return (row) => row[column] !== null && TESTS[operator](row[column], given);
}

const rowsPassing = (conditions) =>
  conditions.includes(undefined)
    ? REFUSED
    : ids(ROWS.filter((row) => conditions.every((passes) => passes(row))));

const NAME = '(id|age|name)';
const OPERATOR = `(isnull|${Object.keys(TESTS).join('|')})`;
const KEYS = [
  `^filter\\[${NAME}\\](?:\\[${OPERATOR}\\])?(?:\\[(\\d*)\\])?$`,
  `^${NAME}(?:__${OPERATOR})?(?:\\[(\\d*)\\])?$`,
].map((source) => new RegExp(source));

function meaningOf(query, isText) {
  const [conditions, lists] = [[], new Map()];
  for (const pair of query.split('&').filter(Boolean)) {
    const [[written, text]] = new URLSearchParams(`&${pair}`);
    if (text.includes('\0') || (isText && text.includes('\uFFFD'))) return REFUSED;
    const key = written.replace(/\s*([[\]])\s*/g, '$1').trim();
    const value = text.trim();
    if (key === 'search') {
      const words = value.toLowerCase().split(/\s+/);
      conditions.push(({ name }) => words.every((word) => name.toLowerCase().includes(word)));
      continue;
    }
    const [, column, operator, index] = KEYS.map((form) => form.exec(key)).find(Boolean) ?? [];
    const isBare = isText && !pair.includes('=');
    if (!column || (isBare && operator !== 'isnull')) return REFUSED;
    const name = [key.startsWith('filter'), column, operator].join();
    if (!lists.has(name)) lists.set(name, { column, operator, items: [] });
    lists.get(name).items.push({ index, value: isBare ? 'true' : value });
  }
  for (const { column, operator = 'eq', items } of lists.values()) {
    const indexes = new Set(items.filter(({ index }) => index).map(({ index }) => Number(index)));
    if (indexes.size > 0 && indexes.size < items.length) return REFUSED;
    if (indexes.size > 0) items.sort((one, other) => one.index - other.index);
    const values = items.map(({ value }) => value);
    const isList = items.length > 1 || items[0].index !== undefined;
    conditions.push(conditionFor(column, operator, values, isList));
  }
  return rowsPassing(conditions);
}

// The requests.

const among = (...items) => fc.constantFrom(...items);
const OPERATORS = {
  id: among('eq', 'ne', 'in', 'notin', 'between'),
  age: among('eq', 'ne', 'in', 'notin', 'gt', 'lt', 'between', 'isnull'),
  name: among('eq', 'ne', 'in', 'notin', 'contains', 'isnull'),
};
const texts = among(
  ...['Alpha+One', 'alpha%20two', '%C3%89mile,%20100%', '%C3%89mile%2C+100%25', '100%%20mile'],
  ...['[*?]', 'a[0]=b', "axb';+--", 'lpha', ''],
);
const VALUES = {
  id: among('1', '2', '4', '5'),
  age: among('17', '18', '18.00', '40', ''),
  name: texts,
};

function spelled({ column, operator, values, isFlat, list }) {
  const suffix = operator === 'eq' ? '' : isFlat ? `__${operator}` : `[${operator}]`;
  const key = (isFlat ? column : `filter[${column}]`) + suffix;
  if (operator === 'isnull') return key + values[0];
  if (list === 'one') return `${key}=${/in$|between/.test(operator) ? values.join() : values[0]}`;
  const pairs = values.map((value, index) => `${key}${list.replace('0', index)}=${value}`);
  return (list === '[0]' ? pairs.reverse() : pairs).join('&');
}

const columns = among('id', 'age', 'name').chain((column) =>
  fc.record({ column: fc.constant(column), operator: OPERATORS[column] }),
);
const filter = columns.chain(({ column, operator }) =>
  fc
    .record({
      values: fc.array(operator === 'isnull' ? among('', '=', '=true', '=0') : VALUES[column], {
        minLength: operator === 'between' ? 2 : 1,
        maxLength: 2,
      }),
      isFlat: fc.boolean(),
      list: among('one', '', '[]', '[0]'),
    })
    .map((rest) => spelled({ column, operator, ...rest })),
);
const search = texts.map((text) => `search=${text}`);
const intact = fc
  .array(fc.oneof(filter, filter, filter, search), { minLength: 1, maxLength: 2 })
  .map((parts) => parts.join('&'));

/** One more character: anywhere, or beside a sign, where a parser is likeliest to lose it. */
const damaged = fc
  .tuple(intact, fc.noBias(fc.nat(999)), fc.boolean(), among(...'!><[]=%#;x0.&+,', '.000'))
  .map(([query, chance, isAnywhere, character]) => {
    const places = [...query.matchAll(isAnywhere ? /(?:)/g : /(?=[=&[])|(?<=[\]&])|$/g)];
    const { index } = places[chance % places.length];
    return query.slice(0, index) + character + query.slice(index);
  });

const express4Parser = express4().get('query parser fn');

test('each character of a query string counts or is refused, whoever parses it', async () => {
  const counts = { rows: 0, refusals: 0 };
  await fc.assert(
    fc.asyncProperty(fc.oneof(intact, damaged), async (query) => {
      const meant = meaningOf(query, true);
      counts[meant === REFUSED ? 'refusals' : 'rows']++;
      expect(await answerTo(query)).toEqual(meant);

      const parsed = meaningOf(query, false);
      expect(await answerTo(new URLSearchParams(query))).toEqual(parsed);
      expect(await answerTo(querystring.parse(query))).toEqual(parsed);

      // Fastify and Express 4 hand over a value that they cannot decode as if it had been typed so.
      if (/%(?![\da-f]{2})/i.test(query) || querystring.unescape(query).includes('\uFFFD')) return;
      expect(await answerTo(fastifyParser.parse(query))).toEqual(parsed);
      // Express 4 also mends a malformed name unseen, and takes a `]=` in a value for the end of the name.
      if (parsed === REFUSED) return;
      expect(/=[^&]*\]=/.test(query) ? [parsed, REFUSED] : [parsed]).toContainEqual(
        await answerTo(express4Parser(query)),
      );
    }),
    { seed: 16, numRuns: 300 },
  );
  expect(Math.min(counts.rows, counts.refusals)).toBeGreaterThan(75);
});

test('each value of a JSON body counts or is refused', async () => {
  const item = fc.oneof(
    { arbitrary: among(1, 2, 17, 18, '40', 'Alpha One', 'Émile, 100%', true), weight: 4 },
    { arbitrary: among(null, '', {}, [], [1], { x: 1 }, 1.5, 2 ** 53), weight: 1 },
  );
  const bodies = fc.tuple(columns, fc.oneof(item, fc.array(item, { maxLength: 3 })));
  await fc.assert(
    fc.asyncProperty(bodies, async ([{ column, operator }, value]) => {
      const isList = Array.isArray(value);
      const items = isList ? value : [value];
      const ends = isList && operator === 'between' ? items.map((end) => end ?? '') : items;
      const isPlain = ends.every((each) => typeof each !== 'object' && each !== 2 ** 53);
      const meant = isPlain ? conditionFor(column, operator, ends.map(String), isList) : undefined;
      expect(await answerTo({ [column]: { [operator]: value } })).toEqual(rowsPassing([meant]));
    }),
    { seed: 16, numRuns: 200 },
  );
});

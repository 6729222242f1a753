import express from 'express';
import express4 from 'express-4';
import fc from 'fast-check';
import { applyQuery, paginateQuery } from 'typeorm-scopekit/query';
import { expect, test } from 'vitest';
import { serve } from '../../support/http.js';
import { rules, TOKEN, useStaff } from '../../support/schemas/staff.js';

const { users } = useStaff();

const publicNames = (list) =>
  list.flatMap((item) => (typeof item === 'string' ? item : Object.keys(item)));
const among = (items) => fc.constantFrom(...items);
const often = (usual, rare) =>
  fc.oneof({ arbitrary: usual, weight: 12 }, { arbitrary: rare, weight: 1 });
const junk = fc.oneof(
  fc.string({ unit: 'binary', maxLength: 6 }),
  among(['__proto__', 'constructor', 'password', 'banned', '[', ']', '0', '', 'a.b', ':x']),
);
const listOf = (item) =>
  fc.array(often(item, junk), { minLength: 1, maxLength: 3 }).map((items) => items.join(','));

const numbers = among([
  '0',
  '1',
  '18',
  '-1',
  '-0',
  '1.5',
  '1e39',
  '1e-50',
  '1e308',
  '2147483647',
  '2147483648',
  '9223372036854775807',
  '9'.repeat(34),
]);
const dates = among([
  '2024-03-01',
  '0001-01-01',
  '0001-01-01T00:00 14:00',
  '9999-12-31',
  '9999-12-31T23:59:59.999-14:00',
  '0000-00-00',
  '1969-12-31 23:59',
]);
const texts = fc.oneof(
  junk,
  among(['%', '_', '\\', "'", '"', '!', '[a', '*', '😀', 'İ', 'ß', '?', '$1', 'admin', 'plan']),
);
const VALUES = {
  seenAt: dates,
  born: dates,
  starts: among(['0:00', '23:59:59.999999999']),
  token: fc.constant(TOKEN),
  active: among(['1', 'false']),
  role: among(['admin', 'd']),
};
const valueFor = (name) => VALUES[name] ?? (/name|title|city|zip/.test(name) ? texts : numbers);
const OPERATORS =
  'eq ne in notin isnull lt lte gt gte between ieq ine contains icontains startswith iendswith'.split(
    ' ',
  );

const filter = among(publicNames(rules.filters)).chain((name) =>
  fc
    .tuple(
      often(among(valueFor(name) === texts ? OPERATORS : OPERATORS.slice(0, 10)), junk),
      fc.boolean(),
      fc.oneof(valueFor(name), listOf(valueFor(name))),
    )
    .map(([operator, flat, value]) => [
      flat ? `${name}__${operator}` : `filter[${name}][${operator}]`,
      value,
    ]),
);
const pair = (key, value) => fc.tuple(among([key].flat()), value);
const sortKeys = publicNames(rules.sort).flatMap((name) => [name, `-${name}`]);
const parameter = often(
  fc.oneof(
    filter,
    filter,
    pair(['sort', 'order'], listOf(among(sortKeys))),
    pair('include', listOf(among(rules.include))),
    pair(['fields', 'fields[user]'], listOf(among(rules.fields))),
    pair('scope', listOf(among(rules.scopes))),
    pair('search', texts),
    pair(['page', 'limit', 'page[offset]'], often(among(['1', '2']), numbers)),
    pair(['page[after]', 'page[before]'], often(fc.constant(''), junk)),
  ),
  fc.tuple(
    fc
      .array(junk, { maxLength: 9 })
      .map((parts) => `filter${parts.map((part) => `[${part}]`).join('')}`),
    junk,
  ),
);
const query = often(
  fc.array(parameter, { maxLength: 5 }).map((pairs) => new URLSearchParams(pairs).toString()),
  fc.string(),
);

test.each([
  ['Express 5', express],
  ['Express 4', express4],
])(
  'no query string gives a 500 or a hidden row on %s',
  async (_, framework) => {
    const answer = (load) => (req, res) =>
      (async () => load(req))().then(
        (items) => res.json(items),
        (error) => res.status(error.status ?? 500).json(error.stack),
      );
    const app = framework()
      .get(
        '/page',
        answer(async (req) => (await paginateQuery(users(), req.query, rules)).items),
      )
      .get(
        '/raw',
        answer(
          async (req) => (await paginateQuery(users(), req.url.slice('/raw'.length), rules)).items,
        ),
      )
      .get(
        '/builder',
        answer((req) => applyQuery(users().createQueryBuilder('u'), req.query, rules).getMany()),
      );
    const request = await serve(app);
    const counts = { 200: 0, 400: 0 };

    await fc.assert(
      fc.asyncProperty(among(['/page', '/raw', '/builder']), query, async (path, text) => {
        const { status, body } = await request(`${path}?${text}`);
        expect([200, 400], JSON.stringify(body)).toContain(status);
        counts[status]++;
        if (status === 200)
          expect(JSON.stringify(body)).not.toMatch(/Banned|Deleted|trashed|spy|secret|"pin"/);
      }),
      { seed: framework === express ? 6 : 7, numRuns: 500 },
    );
    expect(Math.min(counts[200], counts[400])).toBeGreaterThan(100);
  },
  120_000,
);

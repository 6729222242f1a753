import querystring from 'node:querystring';
import qs from 'qs';
import { describe, expect, test } from 'vitest';
import { database, refused } from '../../../support/database.js';
import { TOKEN, useStaff } from '../../../support/schemas/staff.js';

const { db, found } = useStaff();

/** As text, as URLSearchParams, as Express 4 parses it, and as Express 5 and Fastify do. */
const forms = (text) => [
  text,
  `?${text}`,
  new URLSearchParams(text),
  qs.parse(text),
  querystring.parse(text),
];

const matches = (cases) =>
  test.each(cases)('%s', async (text, expected) => {
    for (const input of forms(text)) expect(await found(input)).toEqual(expected);
  });

const ALL = [1, 2, 3, 4, 5];

describe('operators', () => {
  matches([
    ['', ALL],
    ['filter[name]=Alpha One', [1]],
    ['filter[name]=alpha one', []],
    ['filter[name][ieq]=alpha one', [1]],
    ['name__imatches=éMILE, 100%25', [3]],
    ['name__ieq=emile, 100%25', []],
    ['name__matches=alpha two', [2]],
    ['name__ne=alpha one', ALL],
    ['name__ine=alpha one', [2, 3, 4, 5]],
    ['name__contains=lpha', [1, 2]],
    ['name__contains=One', [1]],
    ['name__contains=one', []],
    ['name__icontains=ONE', [1]],
    ['name__startswith=alpha', [2]],
    ['name__istartswith=ALPHA', [1, 2]],
    ['name__endswith=two', [2]],
    ['name__iendswith=ONE', [1]],
    ['name__endswith=alpha', []],
    ['filter[age][gte]=18', [1, 3, 4]],
    ['age__gt=18', [1]],
    ['age__lt=18', [2]],
    ['age[LTE]=18', [2, 3, 4]],
    ['filter[age][gt]=17&filter[age][lt]=40', [3, 4]],
    ['filter[age]=18&filter[age][gte]=10&id__ne=3', [4]],
    ['age__ne=18', [1, 2]],
    ['age__in=17,40', [1, 2]],
    ['age__notin=17,40', [3, 4]],
    ['age__between=17,18', [2, 3, 4]],
    ['age__between[]=18&age__between[]=', [1, 3, 4]],
    ['age__isnull=true', [5]],
    ['age__isnull=0', [1, 2, 3, 4]],
    ['settings__isnull=false', [2]],
    ['months__gt=300', [1]],
    ['filter[address.zip]=0150', [1]],
    ['role__icontains=DMI', [1]],
  ]);
});

describe('values as people type them', () => {
  matches([
    ...['true', 'TRUE', '1', 'on', '+Yes+'].map((text) => [`active=${text}`, [1, 3]]),
    ['active=False', [2, 4, 5]],
    ['age=+18.0+', [3, 4]],
    ['age__in=17 , 40,', [1, 2]],
    ['age=17&age=40', [1, 2]],
    ['filter[age][in][]=17&filter[age][in][]=40', [1, 2]],
    ['filter[age][in][0]=17&filter[age][in][1]=40', [1, 2]],
    [Array.from({ length: 30 }, (_, index) => `id__in[${index}]=${index + 4}`).join('&'), [4, 5]],
    ['name__in[]=Émile, 100%25', [3]],
    ['name__in=Alpha One, alpha two', [1, 2]],
    ['role=ADMIN', [1]],
    [`token=${database === 'postgres' ? TOKEN.toUpperCase() : TOKEN}`, [1]],
    ['big=9007199254740993', [1]],
    ['big__lt=9007199254740993', [2]],
    ['balance=10.5', [1]],
    ['balance__lt=-.5', [2]],
    ['score=0.1', [1]],
    ['score__gt=1e0', [2]],
    ['starts=9:00', [1]],
    ['starts__gt=09:00:00.000', [2]],
    ['born=1984-2-29', [1]],
    ['born__gte=2007/06/01', [2]],
    ['born=2007-06-01T00:00:00.000Z', [2]],
    [
      'name=&age__gte=+&filter[role][in]=,&age__isnull=&search=&sort=&page=&limit=&include=&filter=',
      ALL,
    ],
  ]);
});

describe('a day covers all its moments', () => {
  matches([
    ['seenAt=2024-03-01', [1, 2]],
    ['seenAt__ne=2024-03-01', [3, 4]],
    ['seenAt__lte=2024-03-01', [1, 2, 4]],
    ['seenAt__lt=2024-03-01', [4]],
    ['seenAt__gt=2024-03-01', [3]],
    ['seenAt__gte=2024-03-01', [1, 2, 3]],
    ['seenAt__between=2024-02-29,2024-03-01', [1, 2, 4]],
    ['seenAt__in=2024-02-29,2024-03-02', [3, 4]],
    ['seenAt=2024-03-02T00:00', [3]],
    ['seenAt=2024-03-02T02:00:00+02:00', [3]],
    ['seenAt=2024-03-02 02:00 %2B0200', [3]],
    ['seenAt=2024-03-01T19:00:00-05:00', [3]],
    ['seenAt=2024-02-29t10:30:00.250999z', [4]],
    ['seenAt__gt=2024-03-01T23:59:59.999Z', [3]],
    ['seenAt__between=0001-01-01,9999-12-31', [1, 2, 3, 4]],
    ['seenAt__gt=9999-12-31', []],
  ]);

  test('a moment that was loaded finds its row, though the column holds more digits', async () => {
    const stored = {
      postgres: '2030-01-01 12:00:00.123456+00',
      mysql: '2030-01-01 12:00:00.123456',
      sqlite: '2030-01-01 12:00:00',
    };
    const set = (value) =>
      db.source.query(
        `UPDATE ${db.source.driver.escape('user')} SET ${db.source.driver.escape('seenAt')} = ${value} WHERE id = 5`,
      );
    await set(`'${stored[database]}'`);
    const { seenAt } = await db.source.manager.findOneBy('user', { id: 5 });
    expect(await found({ seenAt: seenAt.toISOString() })).toEqual([5]);
    expect(await found({ seenAt__gt: seenAt })).toEqual([]);
    await set('NULL');
  });
});

describe('text stays text', () => {
  matches([
    ['name__contains=%25', [3]],
    ['name__contains=a_b', [4]],
    ['name__icontains=[*?]', [4]],
    ['name__contains=*', [4]],
    ['name__endswith=\\ !', [4]],
    ["name=axb'; --", [5]],
    ['name=:value1', []],
    ['name=null', []],
    ['name__gt=😀&name=😀', []],
    ['search=%25', [3]],
  ]);
});

describe('relations', () => {
  matches([
    ['filter[profile.id]=2', [2]],
    ['filter[profile][id][gte]=2', [2, 3]],
    ['city=Oslo', [1]],
    ['city__isnull=1', [4, 5]],
    ['boss.profile.city=Oslo', [2, 4]],
    ['notes.title=plan', [1, 2]],
    ['notes.title=plan&notes.words__gt=50', [2]],
    ['notes.title=report&skills.name=sql', [1]],
    // The related entities' own scopes and deletions hold.
    ['boss.name=Banned', []],
    ['skills.name=spy', []],
    ['notes.title=trashed', []],
    ['skills.id__isnull=true', [3, 4, 5]],
    ['search=trashed', []],
    ['search=ALPHA', [1, 2]],
    ['search=+plan++lima+', [2]],
    ['search=plan report', [1]],
    ['search=admin', [1]],
    ['scope=adults&search=alpha', [1]],
  ]);
});

test.each([
  ['password=secret', '"password" is no filter'],
  ['filter[banned]=true', '"filter[banned]" is no filter'],
  ['filter[profile.city]=Oslo', 'is no filter'],
  ['nmae=x', 'nearest that is allowed: name'],
  ['constructor=1', '"constructor" is no filter'],
  ['filter=x', '"filter" is no filter'],
  ['age__like=1', 'cannot use the operator "like"'],
  ['age__contains=1', 'Use eq, ne, in, notin, isnull, lt'],
  ['settings=x', 'Use isnull.'],
  ['age=abc', '"age" takes a whole number'],
  ['age=1.5', 'whole number'],
  ['age=1,000', 'use the operator in'],
  ['age=null', 'Use the operator isnull'],
  ['big=9223372036854775808', 'to 9223372036854775807'],
  ['score=1e999', 'a number'],
  ['balance=1,5', 'a number'],
  ['active=maybe', 'true or false'],
  ['age__isnull=maybe', 'true or false'],
  ['role=root', 'one of admin, member'],
  ['born=03/04/2024', 'a date such as'],
  ['born=2023-02-29', 'a date such as'],
  ['seenAt=2024-03', 'a date such as'],
  ['seenAt=1709251200', 'a date such as'],
  ['starts=25:00', 'a time'],
  ['age__between=1', 'two values'],
  ['age__between=1,2,3', 'two values'],
  ['name=a%00b', 'NUL'],
  [`name=${'x'.repeat(1001)}`, 'longer than 1000'],
  [`id__in=${'1,'.repeat(200)}1`, 'more than 200 items'],
  ['name__contains=a&'.repeat(501), /more than 500 values/],
  [`name=${'x'.repeat(20_000)}`, 'more than 16384 characters'],
  ['filter[a][b][c][d][e][f][g][h]=1', /nested more than 6|no filter/],
  ['search=a b c d e f g h i j k', 'more than 10 words'],
  ['scope=banned', '"scope" does not allow "banned". Allowed: adults, oldest.'],
  ['scope[min]=1', 'has brackets'],
  ['withDeleted=true', 'is no filter'],
])('refuses bad input %#', async (text, message) => {
  for (const input of forms(text)) {
    // The parser of Express 4 drops this name itself.
    if (text.startsWith('constructor') && Object.keys(input).length === 0) continue;
    const error = await refused(() => found(input), 'INVALID_QUERY', message);
    expect(error.status).toBe(400);
  }
  expect(db.statements).toEqual([]);
});

test('an object that contains itself is refused by its depth', async () => {
  const input = {};
  input.filter = input;
  await refused(() => found(input), 'INVALID_QUERY', 'nested more than 6');
});

test('nothing is allowed unless it is listed', async () => {
  const none = { filters: [], sort: [], fields: [], include: [], search: [], scopes: [] };
  for (const input of [
    'id=1',
    'sort=id',
    'fields=id',
    'include=profile',
    'search=a',
    'scope=adults',
  ]) {
    await refused(() => found(input, none), 'INVALID_QUERY', /allows none|not allowed/);
  }
});

test.each([
  [{ filters: ['nmae'] }, 'User has no column "nmae". Did you mean "name"?'],
  [{ filters: ['profile'] }, 'as "profile.id"'],
  [{ include: ['name'] }, 'has no relation "name"'],
  [{ sort: ['settings'] }, 'has no order'],
  [{ search: ['born'] }, 'neither text'],
  [{ defaultSort: '-nope' }, 'no column "nope"'],
  [{ filter: ['id'] }, 'The rule "filter" for User does not exist'],
  [{ maxLimit: 0 }, 'maxLimit'],
])('a wrong rule fails every request, and is not blamed on it: %j', async (more, message) => {
  expect(await refused(() => found('', more), 'INVALID_ARGUMENT', message)).not.toHaveProperty(
    'status',
  );
});

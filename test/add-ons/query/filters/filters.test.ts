import querystring from 'node:querystring';
import qs from 'qs';
import { MoreThan } from 'typeorm';
import { describe, expect, test } from 'vitest';
import { database, refused } from '../../../support/database.js';
import { TOKEN, useStaff } from '../../../support/schemas/staff.js';

const { db, found, page } = useStaff();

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

async function refusesAsRequest(input, message) {
  expect((await refused(() => found(input), 'INVALID_QUERY', message)).status).toBe(400);
}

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
    ['age=18.00&big__gt=1000.000&id__gt=0.000', []],
    ['balance__gt=1.000', [1]],
    ['id__in=1,500', [1]],
    ['id__in=001,002', [1, 2]],
    ['filter[age]=&filter[age][gt]=17&filter[age][lt]=40', [3, 4]],
    ['age__in=17 , 40,', [1, 2]],
    ['age=17&age=40', [1, 2]],
    ['name=&name=Alpha+One', [1]],
    ['id=1&id[]=2&id[]=3', [1, 2, 3]],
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
      'name=&age__gte=+&filter[role][in]=,&age__isnull=&id__in[]=&search=&sort=&page=&limit=&include=&filter=',
      ALL,
    ],
  ]);
});

describe('a list goes by its indexes', () => {
  matches([
    ['filter[age][between][1]=18&filter[age][between][0]=17', [2, 3, 4]],
    ['age__between[10]=18&age__between[9]=17', [2, 3, 4]],
    ['id__lt=5&sort[1]=id&sort[0]=-age', [1, 3, 4, 2]],
    ['id__lt=5&sort[1][id]=desc&sort[0][age]=asc', [2, 4, 3, 1]],
    ['id__in=3,4&sort[0]=age&sort[1][id]=desc&sort[2]=id', [4, 3]],
    ['filter[0][age]=18&filter[0][id][gt]=3', [4]],
  ]);
});

describe('what only the query string itself shows', () => {
  test.each([
    ['age__isnull', [5]],
    ['filter[age][isnull]&id__gt=1', [5]],
    ['search=100%%20mile', [3]],
    ['name=Émile,%20100%', [3]],
    ['search=a[0]=b', []],
    ['name=Alpha One#top', []],
    ['name__ne=%EF%BF%BD', ALL],
  ])('%s', async (text, expected) => {
    expect(await found(text)).toEqual(expected);
  });

  test.each([
    ['filter[role]!=admin', '"filter[role][ne]="'],
    ['filter[age]>=5', '"filter[age][gte]="'],
    ['filter[age]<5', '"filter[age][lt]="'],
    ['filter[age]x[gt]=5', 'no well-formed name'],
    ['[age]=5', 'no well-formed name'],
    ['filter[__proto__]=1', 'is no filter'],
    ['__proto__=1', 'is no filter'],
    ['age=18&=5', 'is no name'],
    ['name=%C9mile', '"name" holds bytes that are no UTF-8'],
    ['active', '"active" has no value'],
    ['sort[age]', 'Add =asc or =desc'],
    ['age__between[0]=1&age__between[]=5', 'with an index and items without'],
  ])('refuses %s', (text, message) => refusesAsRequest(text, message));
});

describe('values of a JSON body or of a program', () => {
  class Dto {
    age = { gte: 18, lte: undefined };
    name = undefined;
  }

  test.each([
    [{ age: { in: [] } }, []],
    [{ filter: { 'notes.title': [] } }, []],
    [{ age: { in: [undefined] } }, []],
    [{ age: { notin: [] }, name: { ne: [] } }, ALL],
    [{ age: { between: [null, 17] } }, [2]],
    [{ name: { ne: '100% of a%20b \uFFFD' } }, ALL],
    [{ big: 9007199254740993n }, [1]],
    [{ score: { lt: 1e20 } }, [1, 2]],
    [{ filter: {}, sort: null, search: null, include: [], page: { after: null } }, ALL],
    [new Dto(), [1, 3, 4]],
    [{ filter: new Dto() }, [1, 3, 4]],
  ])('counts %#', async (input, expected) => {
    expect(await found(input)).toEqual(expected);
  });

  test.each([
    [{ age: null }, 'Use the operator isnull'],
    [{ age: { in: [17, null] } }, 'has null'],
    [{ age: {} }, 'empty object'],
    [{ age: { gt: [] } }, 'has no value'],
    [{ age: { in: [[]] } }, 'list in a list'],
    [{ filter: [{ age: 17 }, { id: 1 }] }, 'list of objects'],
    [{ password: null }, 'is no filter'],
    [{ password: [] }, 'is no filter'],
    [{ name: { ne: NaN } }, 'not NaN'],
    [{ name: '\ud83d' }, 'no UTF-8'],
    [JSON.parse('{ "big": 9007199254740993 }'), 'Send it as text'],
    ...[new Set([17]), new Map([['gt', 1]]), Buffer.from([17]), /1/, MoreThan(1)].map((age) => [
      { age },
      '"age" takes text, a number',
    ]),
  ])('refuses %#', (input, message) => refusesAsRequest(input, message));

  test('a list or a Map is no query', async () => {
    expect((await refused(() => found([{ id: 1 }]), 'INVALID_ARGUMENT')).status).toBe(400);
    await refused(() => found(new Map([['id', 1]])), 'INVALID_ARGUMENT', 'plain object');
  });
});

describe('an empty list of fields leaves the primary key', () => {
  const first = async (input) => {
    const [{ id, name, age, profile }] = (await page(input)).items;
    return JSON.parse(JSON.stringify({ id, name, age, profile }));
  };
  const [user, profile] = [
    { id: 1, name: 'Alpha One', age: 40 },
    { id: 1, city: 'Oslo', avatar: 'none' },
  ];

  test.each([
    ['fields[user]=', { id: 1, profile }],
    ['fields[user]=profile', { id: 1, profile }],
    ['fields[profile]=', { ...user, profile: { id: 1 } }],
    ['fields=', { ...user, profile }],
  ])('%s', async (text, expected) => {
    for (const input of forms(`id=1&include=profile&${text}`))
      expect(await first(input)).toEqual(expected);
  });

  test('in JSON, where null chooses nothing', async () => {
    expect(await first({ id: 1, fields: { user: [] } })).toEqual({ id: 1 });
    expect(await first({ id: 1, fields: { user: null } })).toEqual(user);
  });

  test('unless the entity has no listed fields', () =>
    refused(() => page('fields[user]=', { fields: ['profile.city'] }), 'INVALID_QUERY', 'nothing'));
});

test.each(['page', 'limit', 'page[offset]'])('1.000 is ambiguous as %s', async (name) => {
  const error = await refused(() => found(`${name}=1.000`), 'INVALID_PAGINATION', 'ambiguous');
  expect(error.status).toBe(400);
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
    ['seenAt=2024-03-01T24:00Z', [3]],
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
  ['settings=x', 'Use isnull, has, hasany.'],
  ['age=abc', '"age" takes a whole number'],
  ['age=1.5', 'whole number'],
  ['age=1,000', 'use the operator in'],
  ['age=1.000', 'Write 1 or 1000.'],
  ['age__between=1,18.000', 'ambiguous'],
  ['age__in=1,000', 'may mark thousands'],
  ['balance__between=1,050.50', 'may mark thousands'],
  ['age>17', '"age__gt="'],
  ['role!=admin', '"role__ne="'],
  ['filter[age=1', /no well-formed name|no filter/],
  ['password', 'is no filter'],
  ['sort[password]=', 'does not allow "password"'],
  ['age__between[0]=1&age__between[0]=5', 'an index twice'],
  ['filter[0][age]=17&filter[1][id]=1', 'list of objects'],
  ['seenAt=2024-03-01T24:00:01Z', 'a date such as'],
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

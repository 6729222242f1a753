import { applyQuery } from 'typeorm-scopekit/query';
import { describe, expect, test } from 'vitest';
import { database, idsInOrder, refused } from '../../../support/database.js';
import { asSeller, useProducts } from '../../../support/schemas/products.js';

const rulesOn = (column) => {
  const typed = (key, type) => ({ path: `${column}.${key}`, type });
  const keys = { size: typed('size', 'number'), sale: typed('sale', 'boolean') };
  return {
    filters: [
      { color: `${column}.color`, kind: `${column}.box.kind`, tags: `${column}.tags`, ...keys },
      { fits: typed('fits', 'number'), odd: `${column}.größe x`, whole: column },
    ],
    sort: { color: `${column}.color`, ...keys },
    search: [`${column}.box.kind`, 'name'],
    nulls: 'last',
  };
};

const rules = {
  filters: [
    ...['meta.color', 'labels', 'colours', 'words'],
    { weight: { path: 'tags.meta.weight', type: 'number' } },
  ],
};
const { db, products, found, expectFound, walked } = useProducts(rules);

describe.each(['meta', 'json', 'simple'])('the keys of the column %s', (column) => {
  test('are filtered, and a value of another type never matches', async () => {
    for (const [text, expected] of [
      ['color=red', [1]],
      ['color=5', []],
      ['color=null', []],
      ['color__ne=red', [2]],
      ['color__ieq=RED', [1, 2]],
      ['color__in=Red,blue', [2]],
      ['color__startswith=r', [1]],
      ['color__isnull=true', [4, 5, 6]],
      ['color__isnull=false', [1, 2, 3]],
      ['size=10', [1]],
      ['size=10.0', [1]],
      ['size__gt=9', [1, 2]],
      ['size__between=-2,9.5', [2, 4]],
      ['size__notin=10', [2, 4]],
      ['sale=true', [1]],
      ['sale=no', [2]],
      ['sale__ne=true', [2]],
      ['kind=E\u0301mail 😀', [1]],
      ['kind=Émail 😁', []],
      ['search=émAIL', [1]],
      ['odd=L', [2]],
      ['tags__has=a', [1]],
      ['tags__has=a,b', [1]],
      ['tags__has=A', []],
      ["tags__hasany=a,it's", [1, 2]],
      ['tags=a', [3]],
      ['fits__has=1', [1]],
      ['fits__has=2.50', [1]],
      ['whole__has=size', [6]],
    ])
      expect(await found(text, rulesOn(column)), text).toEqual(expected);
  });

  test('are sorted by their type, in numbered pages and by cursor', async () => {
    for (const [text, expected] of [
      ['sort=size', [4, 2, 1, 3, 5, 6]],
      ['sort=-size', [1, 2, 4, 6, 5, 3]],
      ['sort=sale,-size', [2, 1, 4, 6, 5, 3]],
      ['sort=color&color__ne=Red', [1]],
    ]) {
      expect(await found(text, rulesOn(column)), text).toEqual(expected);
      expect(await walked(text, rulesOn(column)), text).toEqual(expected);
    }
    expect(await walked('sort=-color', rulesOn(column))).toEqual(
      await found('sort=-color', rulesOn(column)),
    );
  });
});

test.each([
  ['filter[meta.color]=red', [1]],
  ['filter[meta][color][ieq]=red', [1, 2]],
  ['meta.color__ne=red', [2]],
  ['weight__gte=2', [1, 3, 4]],
  ['weight=3', []],
  ['weight__all=1,2', [1, 4]],
])('%s', expectFound);

test.each(['labels', 'words'])('has and hasany find whole items of the list %s', async (name) => {
  for (const [text, expected] of [
    ['[has]=sale', [1, 2]],
    ['[has]=new, sale', [1]],
    ['[has][]=new&filter[$][has][]=sale', [1]],
    ['[has][]=new,sale', []],
    ['[hasany]=new,Sale', [1, 3]],
    ['[hasany]=caf\u00e9', [2]],
    ['[hasany]=cafe,%25,ne_,50%25', [6]],
    [`[hasany]=a"b\\,{x},'`, []],
    ['[has]=', [1, 2, 3, 4, 5, 6]],
  ])
    await expectFound(`filter[$]${text}`.replaceAll('$', name), expected);
  expect(await found({ [name]: { hasany: [] } })).toEqual([]);
  expect(await found({ [name]: { has: [] } })).toHaveLength(6);
});

test.skipIf(database === 'sqlite')('an item of a list of enums is checked', async () => {
  await expectFound('colours__has=RED,blue', [1]);
  await expectFound('colours__hasany=green,red', [1, 2]);
  await refused(() => found('colours__has=pink'), 'INVALID_QUERY', 'one of red, green, blue');
});

test('a key that is not listed is refused, and reaches no SQL', async () => {
  for (const text of ['meta.size=1', "filter[meta][color') OR ('1]=x", 'meta.color.x=1', 'meta=x'])
    await refused(() => found(text), 'INVALID_QUERY');
  await refused(() => found('sort=meta.color'), 'INVALID_QUERY', 'does not allow');
  await refused(() => found('size=big', rulesOn('meta')), 'INVALID_QUERY', 'a number');
  await refused(() => found('labels=a'), 'INVALID_QUERY', 'Use isnull, has, hasany.');
  expect(db.statements).toEqual([]);
});

test.each([
  [{ filters: ["meta.a'b"] }, 'is no key'],
  [{ filters: ['meta.tags.0'] }, 'is no key'],
  [{ filters: ['name.first'] }, 'has no column'],
  [{ filters: { a: { path: 'name', type: 'number' } } }, 'only JSON needs'],
  [{ filters: { a: { path: 'meta.a', type: 'date' } } }, 'text, number, boolean'],
  [{ filters: { a: { path: 'meta.a', typ: 'number' } } }, '"typ"'],
  [{ sort: ['meta'] }, 'no order'],
  [{ fields: ['meta.color'] }, 'has no column'],
])('the rules %j are refused', (given, message) =>
  refused(() => found('', given), 'INVALID_ARGUMENT', message),
);

test('a cursor shows no key of a column that the fields leave out', async () => {
  const hiding = { sort: ['meta.color'], fields: ['name'], nulls: 'last' };
  await refused(() => walked('sort=meta.color', hiding), 'INVALID_QUERY', 'page[number]');
  for (const more of [{ cursorSecret: 'secret' }, { fields: ['meta'] }])
    expect((await walked('sort=meta.color', { ...hiding, ...more })).slice(2)).toEqual([
      3, 4, 5, 6,
    ]);
});

test('applyQuery pages by a key beside a loaded list', async () => {
  const builder = products().createQueryBuilder('p').leftJoinAndSelect('p.tags', 't');
  const rows = await asSeller(() =>
    applyQuery(builder, 'sort=-size&limit=3', rulesOn('meta')).getMany(),
  );
  expect(idsInOrder(rows)).toEqual([1, 2, 4]);
});

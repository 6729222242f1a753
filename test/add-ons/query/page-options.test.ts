import { applyQuery, openApiParameters, paginateQuery } from 'typeorm-scopekit/query';
import { expect, test } from 'vitest';
import { idsInOrder, refused } from '../../support/database.js';
import { asSeller, Product, Review, useProducts } from '../../support/schemas/products.js';

const rules = {
  filters: ['name', { price: { path: 'price', operators: ['gte', 'lte'] } }],
  sort: ['price', 'name', 'reviews.stars'],
  include: ['tags'],
  scopes: ['trash'],
};
const { db, products, page, found, walked } = useProducts(rules);

test.each([
  ['last', 'price', [3, 6, 4, 1, 2, 5]],
  ['last', '-price', [1, 4, 6, 3, 5, 2]],
  ['first', 'price', [2, 5, 3, 6, 4, 1]],
  ['first', '-price', [5, 2, 1, 4, 6, 3]],
])('nulls: %s holds for %s in pages, cursors and applyQuery', async (nulls, sort, expected) => {
  const given = { ...rules, nulls };
  const applied = (text) =>
    asSeller(async () =>
      idsInOrder(await applyQuery(products().createQueryBuilder('p'), text, given).getMany()),
    );
  expect(await found(`sort=${sort}`, given)).toEqual(expected);
  expect(await found('include=tags', { ...given, defaultSort: sort })).toEqual(expected);
  expect(await walked(`sort=${sort}&include=tags`, given)).toEqual(expected);
  expect(await applied(`sort=${sort}`)).toEqual(expected);
  expect(await applied(`sort=${sort}&include=tags&offset=1&limit=4`)).toEqual(expected.slice(1, 5));
});

test('nulls holds for a to-many key, and leaves a key alone that has none', async () => {
  expect(await found('sort=reviews.stars', { ...rules, nulls: 'last' })).toEqual([
    1, 3, 2, 4, 5, 6,
  ]);
  expect(await found('sort=reviews.stars', { ...rules, nulls: 'first' })).toEqual([
    4, 5, 6, 1, 3, 2,
  ]);
  db.statements.length = 0;
  for (const nulls of ['first', 'last']) await found('sort=name', { ...rules, nulls });
  expect(db.statements[0]).toBe(db.statements[1]);
});

test('a filter takes only its listed operators, also in a group', async () => {
  expect(await found('price__gte=20')).toEqual([1, 4]);
  for (const text of ['price=20', 'or[0][price__gt]=20'])
    await refused(() => found(text), 'INVALID_QUERY', 'Use gte, lte.');
});

test('defaultLimit is the size of a page that names none', async () => {
  const given = { ...rules, defaultLimit: 4, maxLimit: 5 };
  const sizes = ['', 'page[after]=', 'limit=2', 'limit=9'].map((text) => found(text, given));
  expect((await Promise.all(sizes)).map(({ length }) => length)).toEqual([4, 4, 2, 5]);
});

test('a listed scope opens the trash', async () => {
  expect(await found('scope=trash')).toEqual([7]);
});

test.each([
  [{ nulls: 'end' }, 'first, last'],
  [{ defaultLimit: 0 }, 'a whole number'],
  [{ filters: { a: { path: 'price', operators: ['contains'] } } }, 'which has only'],
  [{ filters: { a: { path: 'price', operators: ['$eq'] } } }, '"$eq"'],
])('the rules %j are refused', (given, message) =>
  refused(() => found('', given), 'INVALID_ARGUMENT', message),
);

const follow = (link) => page(link.split('?')[1], rules, { route: link });

test.each(['limit=2', 'page[size]=2&page[after]=', 'page=1&limit=2'])(
  'the links lead through the list from %s',
  async (paging) => {
    const pages = [await follow(`/products?sort=name&name__ne=c&${paging}`)];
    while (pages.at(-1).links.next) pages.push(await follow(pages.at(-1).links.next));
    expect(pages.map(({ items }) => idsInOrder(items))).toEqual([[6, 5], [3, 2], [1]]);
    expect(pages[0].links.previous).toBe('');
    const at = async (name) => idsInOrder((await follow(pages[1].links[name])).items);
    expect([await at('first'), await at('previous'), (await at('last')).at(-1)]).toEqual([
      [6, 5],
      [6, 5],
      1,
    ]);
  },
);

test('the links of an offset go on from it', async () => {
  const { links } = await follow('/products?offset=1&limit=2');
  expect(links.next).toBe('/products?page%5Boffset%5D=3&page%5Bsize%5D=2');
  expect(idsInOrder((await follow(links.next)).items)).toEqual([4, 5]);
});

test('it maps its items and can leave the count out', async () => {
  const map = ({ name }) => name;
  const { items, meta } = await page('limit=2', rules, { map, count: 'none' });
  expect([items, meta.totalItems, db.statements.length]).toEqual([['f', 'e'], undefined, 1]);
  expect((await page('limit=2&page[after]=', rules, { map })).items).toEqual(['f', 'e']);
  await refused(() => page('', rules, { limit: 2 }), 'INVALID_ARGUMENT', 'limit');
});

test('a subquery counts the related rows that the tenant sees, beside a cursor and a filter', async () => {
  await db.source.query("INSERT INTO review VALUES (900, 2, 5, 'eve', 1)");
  const counted = () =>
    products()
      .createQueryBuilder('p')
      .addSelect((sub) => sub.select('COUNT(*)').from(Review, 'r').where('r.product = p.id'), 'n');
  const map = ({ id }, { n }) => [id, Number(n)];
  const text = 'page[after]=&reviews.stars=5';
  const { items } = await asSeller(() =>
    paginateQuery(counted(), text, { filters: ['reviews.stars'] }, { map }),
  );
  expect(items).toEqual([
    [1, 2],
    [2, 1],
  ]);
});

test('a cursor that cannot be had is refused with the cause or the spelling', async () => {
  for (const text of ['after=x', 'first=2', 'cursor=x'])
    await refused(() => found(text), 'INVALID_QUERY', 'page[after]');
  const grouped = products().createQueryBuilder('p').leftJoin('p.reviews', 'r').groupBy('p.id');
  const load = () => asSeller(() => paginateQuery(grouped, 'page[after]=', {}));
  await refused(load, 'INVALID_QUERY', 'its groups');
});

test('OpenAPI describes keys, lists, groups and listed operators as the endpoint takes them', async () => {
  const given = {
    filters: [
      ...['meta.color', 'meta', 'labels', 'words', 'tags.name'],
      {
        size: { path: 'meta.size', type: 'number' },
        weight: { path: 'tags.meta.weight', type: 'number' },
      },
      rules.filters[1],
    ],
    defaultLimit: 4,
  };
  const schemas = Object.fromEntries(
    openApiParameters(Product, given).map(({ name, schema }) => [name, schema]),
  );
  expect(schemas['filter[size]'].properties.gt).toEqual({ type: 'number' });
  expect(schemas['page[size]'].default).toBe(4);
  expect(Object.keys(schemas)).toEqual(expect.arrayContaining(['filter[or]', 'filter[not]']));
  for (const [name, { properties }] of Object.entries(schemas).slice(0, 8)) {
    const { message } = await refused(() => found(`${name}[nope]=1`, given), 'INVALID_QUERY');
    expect(message).toContain(`Use ${Object.keys(properties).join(', ')}.`);
  }
});

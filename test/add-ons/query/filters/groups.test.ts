import fc from 'fast-check';
import { scopeRepository } from 'typeorm-scopekit';
import { applyQuery, paginateQuery } from 'typeorm-scopekit/query';
import { expect, test } from 'vitest';
import { ids, refused } from '../../../support/database.js';
import { asSeller, Product, useProducts } from '../../../support/schemas/products.js';

const rules = {
  filters: [
    'id',
    'name',
    'price',
    'orgId',
    'deletedAt',
    'tags.name',
    'reviews.stars',
    'reviews.author',
  ],
  include: ['tags'],
};
const { db, products, page, found, expectFound } = useProducts(rules);
const ALL = [1, 2, 3, 4, 5, 6];

test.each([
  ['filter[tags.name][all]=wood,metal', [1, 4]],
  ['tags.name__all[]=wood&tags.name__all[]=wood', [1, 2, 4]],
  ['tags.name__all=wood,secret', []],
  ['reviews.stars__all=1,5&reviews.author=ann', [1]],
  ['filter[or][0][name]=f&filter[or][1][price][lt]=20', [1, 3, 6]],
  ['or[0][name]=f&or[1][price__lt]=20', [1, 3, 6]],
  ['or[7][name]=f&or[30][price]=10&or[30][name]=d&id__gt=1', [3]],
  ['or[0][name][]=f&or[0][name][]=e&or[1][id__in]=5,6', [1, 2, 5, 6]],
  ['or[0][reviews.stars]=5&or[0][reviews.author]=bob&or[1][tags.name]=metal&id__ne=1', [2, 3, 4]],
  ['or[0][reviews.stars]=1&or[0][reviews.author]=ann&or[1][id]=6', [3, 6]],
  ['or[0][tags.name__all]=wood,metal&or[1][id]=6', [1, 4, 6]],
  ['or[0][name]=&or[1][price]=10', [3, 6]],
  ['or[0][name]=&or[1][price]=', ALL],
  ['filter[or]=', ALL],
  ['filter[not][price]=10', [1, 2, 4, 5]],
  ['not[tags.name]=wood', [3, 5, 6]],
  ['not[reviews.stars__lt]=5', [2, 4, 5, 6]],
  ['not[price]=10&not[name]=a', [1, 2, 3, 4, 5]],
  ['not[or][0][id]=1&not[or][1][tags.name]=metal', [2, 5, 6]],
  ['and[0][or][0][id]=1&and[0][or][1][id]=3&and[1][or][0][price]=10&and[1][or][1][id]=2', [3]],
  ['and[0][reviews.stars]=5&and[1][reviews.stars]=1', [1]],
])('%s', expectFound);

test.each([
  ['or[0][orgId]=2&or[1][id]=101', []],
  ['or[0][deletedAt__isnull]=false&or[1][id]=7', []],
  ['or[0][tags.name]=secret&or[1][id]=5', [5]],
  ['not[tags.name]=secret', ALL],
  ['not[orgId]=1', []],
])('no scope is escaped by %s', expectFound);

test('the lists of a JSON body mean what they say', async () => {
  const body = (filter) => found({ filter });
  expect(await body({ or: [{ name: 'f' }, { price: { isnull: true } }] })).toEqual([1, 2, 5]);
  expect(await body({ and: [{ or: [{ id: { in: [1, 2] } }] }] })).toEqual([1, 2]);
  expect(await body({ or: [] })).toEqual([]);
  expect(await body({ and: [] })).toEqual(ALL);
  expect(await body({ or: [{ id: { notin: [] } }, { id: 1 }] })).toEqual(ALL);
  expect(await body({ or: [{ id: [] }, { id: 1 }] })).toEqual([1]);
  expect(await body({ 'tags.name': { all: [] } })).toEqual(ALL);
});

test("a group keeps to the builder's condition and the handle's choices, and trims no list", async () => {
  const builder = products().createQueryBuilder('p').where('p.id = 1').orWhere('p.id = 2');
  const text = 'or[0][id]=2&or[1][id]=3';
  expect(ids(await asSeller(() => applyQuery(builder, text, rules).getMany()))).toEqual([2]);

  const seeing = scopeRepository(db.source, Product).scopeRelation('tags', (tags) =>
    tags.unscoped(),
  );
  const secret = await asSeller(() => paginateQuery(seeing, 'not[tags.name]=secret', rules));
  expect(ids(secret.items)).toEqual([1, 2, 5, 6]);

  const { items, meta } = await page('or[0][tags.name]=wood&or[1][id]=5&include=tags&limit=1');
  expect([ids(items[0].tags), meta.totalItems]).toEqual([[1, 2], 4]);
});

test.each([
  ['filter[or][name]=f&filter[or][price]=1', 'Write it as filter[or][0][name]=value'],
  ['or[][name]=f&or[][price]=1', 'Write it as or[0][name]=value'],
  ['or=name', 'Write it as'],
  ['not', 'has no value'],
  ['not[0][name]=f', 'Write it as not[name]=value'],
  ['or[0][secret]=1', '"or[0][secret]" is no filter of this endpoint'],
  ['or[0][price][gt]=x', '"or[0][price][gt]" takes a whole number'],
  ['name__all=a,b', 'cannot use the operator "all"'],
  [{ or: [{}, { id: 1 }] }, 'Write it as'],
  [{ or: null }, 'Write it as'],
  [{ not: {} }, 'Write it as'],
])('%j is refused', (input, message) => refused(() => found(input), 'INVALID_QUERY', message));

test('twenty branches are served, and more are refused', async () => {
  const branches = (length) => ({
    or: Array.from({ length }, (_, id) => ({ 'tags.name': 'wood', id })),
  });
  const all = (length) => ({ 'tags.name': { all: Array.from({ length }, (_, n) => `tag ${n}`) } });
  expect(await found(branches(20))).toEqual([1, 2, 4]);
  expect(await found(all(20))).toEqual([]);
  const searching = { search: ['tags.name', 'reviews.author'] };
  expect(await found('search=w o d wo oo od woo ood wood ann', searching)).toEqual([1]);
  for (const input of [branches(21), all(21), { ...branches(10), ...all(11) }])
    await refused(() => found(input), 'INVALID_QUERY', 'more than 20 branches');
});

test('a listed name beats the word of a group', async () => {
  expect(await found('or=f&not__gt=10', { filters: { or: 'name', not: 'price' } })).toEqual([1]);
});

test('any tree of groups gives the rows that its parts give alone', async () => {
  const leaves = [
    { price: { gte: 20 } },
    { price: { ne: 10 } },
    { name: ['f', 'd', 'b'] },
    { 'tags.name': 'metal' },
    { 'tags.name': { isnull: true } },
    { 'reviews.stars': 5, 'reviews.author': 'bob' },
  ];
  const alone = await Promise.all(leaves.map((leaf) => found(leaf)));
  const leaf = fc.nat(leaves.length - 1).map((n) => [leaves[n], (id) => alone[n].includes(id)]);
  const above = (inner) =>
    fc.oneof(
      inner.map(([filter, holds]) => [{ not: filter }, (id) => !holds(id)]),
      ...Object.entries({ or: 'some', and: 'every' }).map(([word, method]) =>
        fc
          .array(inner, { minLength: 1, maxLength: 3 })
          .map((parts) => [
            { [word]: parts.map(([filter]) => filter) },
            (id) => parts[method](([, holds]) => holds(id)),
          ]),
      ),
    );
  await fc.assert(
    fc.asyncProperty(above(fc.oneof(leaf, above(leaf))), async ([filter, holds]) => {
      expect(await found(filter)).toEqual(ALL.filter(holds));
    }),
    { seed: 21, numRuns: 60 },
  );
});

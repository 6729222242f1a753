import {
  applyQueryFields,
  applyQueryFilters,
  applyQueryPagination,
  applyQueryRelations,
  applyQuerySort,
} from 'typeorm-scopekit/query';
import { expect, test } from 'vitest';
import { ids, idsInOrder, refused } from '../../support/database.js';
import { useStaff } from '../../support/schemas/staff.js';

const { users } = useStaff();
const builder = () => users().createQueryBuilder('user');
const defaultAlias = 'user';

test('the five functions serve a list together, and skip what is not allowed', async () => {
  const qb = builder();
  const relations = applyQueryRelations(qb, 'profile,skills', {
    defaultAlias,
    allowed: ['profile', 'notes'],
  });
  const options = {
    defaultAlias,
    relations,
    allowed: ['id', 'user.name', 'profile.city', 'notes.title'],
  };

  expect(relations).toEqual([{ key: 'user.profile', value: 'profile' }]);
  expect(applyQuerySort(qb, '-profile.city,age,notes.title', options)).toEqual([
    { alias: 'profile', key: 'city', value: 'DESC' },
  ]);
  expect(
    applyQueryFields(qb, { user: 'name,password', profile: ['city', 'pin'] }, options),
  ).toEqual([
    { alias: 'user', key: 'name' },
    { alias: 'profile', key: 'city' },
  ]);
  expect(
    applyQueryFilters(
      qb,
      { id: '<4', 'profile.city': '!null', age: 1, 'notes.title': 'x' },
      options,
    ),
  ).toEqual([
    { alias: 'user', key: 'id', value: '4', operator: { lessThan: true } },
    { alias: 'profile', key: 'city', value: null, operator: { negation: true } },
  ]);
  expect(applyQueryPagination(qb, { limit: '100', offset: '1' }, { maxLimit: 2 })).toEqual({
    limit: 2,
    offset: 1,
  });

  const [items, total] = await qb.getManyAndCount();
  expect(total).toBe(3);
  expect(items.map(({ name, age, profile }) => [name, age, { ...profile }])).toEqual([
    ['alpha two', undefined, { id: 2, city: 'Lima' }],
    ['Émile, 100%', undefined, { id: 3, city: 'Bern' }],
  ]);
});

test.each([
  [{ id: 1 }, [1]],
  [{ id: '1, 2,6' }, [1, 2]],
  [{ id: ['1', '3'] }, [1, 3]],
  [{ id: '!1,2' }, [3, 4, 5]],
  [{ id: '!1' }, [2, 3, 4, 5]],
  [{ age: '>=18', 'user.id': '<=3' }, [1, 3]],
  [{ age: null }, [5]],
  [{ age: 'NULL' }, [5]],
  [{ name: '~a_' }, [4]],
  [{ name: '!~ax' }, [1, 2, 3, 4]],
  [{ name: '' }, [1, 2, 3, 4, 5]],
  [{ id: [] }, []],
  [{ user: { age: null } }, [5]],
  [{ id: { 1: 2, 0: 1 }, other: new Set(), more: [[null]] }, [1, 2]],
  ['junk', [1, 2, 3, 4, 5]],
])('filters %j', async (data, expected) => {
  const qb = builder();
  applyQueryFilters(qb, data, { allowed: ['id', 'name', 'age'] });
  expect(ids(await qb.getMany())).toEqual(expected);
});

test.each([
  [{ id: { gte: 3 } }, 'Put the operator before the value'],
  [{ id: {} }, 'empty object'],
  [{ id: [1, null] }, 'has null'],
  [{ id: '>1.000' }, 'ambiguous'],
  [new Map([['id', 1]]), '"filter" takes'],
])('no value of an allowed filter is skipped: %j', async (data, message) => {
  const apply = () => applyQueryFilters(builder(), data, { allowed: ['id'] });
  expect((await refused(apply, 'INVALID_QUERY', message)).status).toBe(400);
});

test.each(['1.000', '1,000', '1e3'])('a limit of %s is not read as 1', (limit) =>
  refused(() => applyQueryPagination(builder(), { limit }), 'INVALID_PAGINATION', 'page[limit]'),
);

test('a nested relation is joined after its parent, and a filter on a list does not trim it', async () => {
  const qb = builder();
  const relations = applyQueryRelations(qb, ['profile', 'boss.profile', 'notes'], {
    allowed: ['profile', 'boss.profile', 'notes'],
  });
  expect(relations.map(({ key }) => key)).toEqual([
    'user.profile',
    'user.boss',
    'boss.profile',
    'user.notes',
  ]);
  const allowed = ['profile.city', 'boss.profile.city', 'notes.title'];
  applyQueryFilters(
    qb,
    { 'profile.city': 'Lima', 'boss.profile.city': 'Oslo' },
    { allowed, relations },
  );
  expect(await qb.getMany()).toMatchObject([
    { id: 2, profile: { city: 'Lima' }, boss: { profile: { city: 'Oslo' } } },
  ]);

  const other = builder().leftJoinAndSelect('user.notes', 'n');
  applyQueryFilters(other, { 'notes.title': 'report' }, { allowed });
  expect((await other.getMany()).map(({ notes }) => ids(notes))).toEqual([[1, 2]]);
});

test('fields are added and taken away by their sign', async () => {
  const qb = builder().where('user.id = 1');
  applyQueryFields(qb, ['+memo', '-age', '+password'], { allowed: { user: ['memo', 'age'] } });
  const { name, memo, age, password } = await qb.getOne();
  expect([name, memo, age, password]).toEqual(['Alpha One', 'memo', undefined, undefined]);
});

test('a sort may be an object, and a page that makes no sense is skipped', async () => {
  const qb = builder();
  applyQuerySort(qb, { id: 'DESC' }, { allowed: ['id'] });
  expect(applyQueryPagination(qb, { limit: 'x', offset: -1 })).toEqual({});
  expect(applyQueryPagination(qb, { offset: 3 })).toEqual({ offset: 3 });
  expect(idsInOrder(await qb.getMany())).toEqual([2, 1]);
  expect(applyQueryPagination(builder(), undefined, { maxLimit: 20 })).toEqual({
    limit: 20,
    offset: 0,
  });
});

test('a bad value, a missing allow-list and an option that would be ignored are refused', async () => {
  await refused(
    () => applyQueryFilters(builder(), { id: 'x' }, { allowed: ['id'] }),
    'INVALID_QUERY',
    'filter[id]',
  );
  await refused(() => applyQueryFilters(builder(), { id: 1 }, {}), 'INVALID_ARGUMENT', 'allowed');
  await refused(
    () => applyQuerySort(builder(), 'a', { allowed: [], aliasMapping: {} }),
    'INVALID_ARGUMENT',
    'aliasMapping',
  );
});

test('pages by a tied key that is not loaded add up, and a sort on a list is not paged', async () => {
  const pageAt = (offset, sort) => {
    const qb = builder();
    const relations = applyQueryRelations(qb, 'notes', { allowed: ['notes'] });
    applyQuerySort(qb, sort, { allowed: ['active', 'notes.title'], relations });
    applyQueryFields(qb, 'name', { allowed: ['name'] });
    applyQueryPagination(qb, { limit: 2, offset });
    return qb.getMany();
  };
  const pages = await Promise.all([0, 2, 4].map((offset) => pageAt(offset, '-active')));
  expect(pages.map(idsInOrder)).toEqual([[3, 1], [5, 4], [2]]);
  await refused(() => pageAt(0, 'notes.title'), 'INVALID_QUERY', 'list of related rows');
});

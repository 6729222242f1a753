import { iterate } from 'typeorm-scopekit';
import { applyQuery, applyQuerySort, paginateQuery } from 'typeorm-scopekit/query';
import { describe, expect, test } from 'vitest';
import { database, ids, idsInOrder, refused, tableRows } from '../../support/database.js';
import { rules, User, useStaff } from '../../support/schemas/staff.js';

const { db, users, page, found } = useStaff();
const builder = () => users().createQueryBuilder('u');
const plain = (value) => JSON.parse(JSON.stringify(value));

describe('sort', () => {
  test.each([
    ['sort=-age,id', [1, 3, 4, 2]],
    ['sort=-age', [1, 4, 3, 2]],
    ['order=^age, -id', [2, 4, 3, 1]],
    ['sort=+age&sort=-id', [2, 4, 3, 1]],
    ['sort[age]=DESC&sort[id]=asc', [1, 3, 4, 2]],
    ['sort=-months,id', [1, 3, 4, 2]],
    ['sort=city&city__isnull=0', [3, 2, 1]],
    ['sort=-city&include=profile,notes&fields[profile]=avatar&city__isnull=0', [1, 2, 3]],
    ['sort=-age,memo,id&fields=name&include=skills', [1, 3, 4, 2]],
  ])('%s', async (text, expected) => {
    const input = `${text}&id__lt=5`;
    expect(await found(input)).toEqual(expected);
    expect(idsInOrder(await applyQuery(builder(), input, rules).getMany())).toEqual(expected);
    const second = applyQuery(builder(), `${input}&page=2&limit=2`, rules);
    expect(idsInOrder(await second.getMany())).toEqual(expected.slice(2));
  });

  test('on a to-many column, by the least or the greatest value', async () => {
    expect(await found('id__lt=3&sort=notes.words')).toEqual([1, 2]);
    expect(await found('id__lt=3&sort=-notes.words&limit=1&include=notes')).toEqual([1]);
    await refused(() => applyQuery(builder(), 'sort=notes.words&limit=1', rules), 'INVALID_QUERY');
  });

  test('the default gives way to the request, a named scope and the builder', async () => {
    const more = { defaultSort: ['age', '-id'] };
    expect(await found('id__lt=5', more)).toEqual([2, 4, 3, 1]);
    expect(await found('id__lt=5&sort=id', more)).toEqual([1, 2, 3, 4]);
    expect(await found('id__lt=5&scope=oldest', more)).toEqual([1, 4, 3, 2]);
    const own = builder().orderBy('u.id', 'DESC');
    expect(idsInOrder((await paginateQuery(own, '', { ...rules, ...more })).items)).toEqual([
      5, 4, 3, 2, 1,
    ]);
    expect(idsInOrder((await paginateQuery(own, 'sort=id', rules)).items)).toEqual([1, 2, 3, 4, 5]);
  });

  test('a key that is only sorted by is not loaded', async () => {
    const { items } = await page('id=1&sort=memo,city,age&fields=name');
    expect(Object.keys(plain(items[0])).filter((key) => key !== 'address')).toEqual(['id', 'name']);
  });

  test('a select: false key is sorted by and not shown, also without a rule for fields', async () => {
    const own = { sort: ['password', 'boss.password'], include: ['boss', 'notes'] };
    const input = 'sort=password,-boss.password&include=boss,notes&limit=9';
    const viaExtension = builder();
    applyQuerySort(viaExtension, 'password', { allowed: ['password'] });
    for (const items of [
      (await paginateQuery(users(), input, own)).items,
      (await paginateQuery(users(), '', { defaultSort: 'password' })).items,
      await applyQuery(builder(), input, own).getMany(),
      await viaExtension.getMany(),
    ]) {
      expect(ids(items)).toEqual([1, 2, 3, 4, 5]);
      expect(JSON.stringify(items)).not.toContain('secret');
    }
  });

  test("ties are broken by a scope's order before the key", async () => {
    const input = 'sort=active&active=0&age__isnull=0&scope=oldest';
    expect(await found(input, { sort: ['active'] })).toEqual([4, 2]);
    for (const more of ['', '&limit=2&include=notes']) {
      const query = applyQuery(builder(), input + more, { ...rules, sort: ['active'] });
      expect(idsInOrder(await query.getMany())).toEqual([4, 2]);
    }
    const tied = applyQuery(builder(), 'scope=oldest&age=18&limit=1', rules);
    expect(idsInOrder(await tied.getMany())).toEqual([4]);
  });
});

describe('fields and include', () => {
  const first = async (input, more) => {
    const { address, ...rest } = plain((await page(`id=1&${input}`, more)).items[0]);
    return Object.keys(address ?? {}).length > 0 ? { ...rest, address } : rest;
  };

  test('the listed fields are all that is loaded, and a hidden one only on request', async () => {
    expect(await first('')).toEqual({ id: 1, name: 'Alpha One', age: 40 });
    expect(await first('fields=memo')).toEqual({ id: 1, memo: 'memo' });
    expect(await first('', { fields: [] })).toMatchObject({ role: 'admin' });
    expect(await first('', { fields: [] })).not.toHaveProperty('password');
  });

  test.each([
    'fields[user]=name&fields[profile]=city',
    'fields[User]=name,profile&fields[Profile]=city',
    'fields=name, profile.city',
  ])('%s', async (input) => {
    expect(await first(`include=profile&${input}`)).toEqual({
      id: 1,
      name: 'Alpha One',
      profile: { id: 1, city: 'Oslo' },
    });
  });

  test('the primary key may be asked for without being listed', async () => {
    expect(await first('fields=id,name', { fields: ['name', 'age'] })).toEqual({
      id: 1,
      name: 'Alpha One',
    });
  });

  test('fields that are chosen by entity hold wherever it is loaded', async () => {
    const bossWith = async (input) => (await page(`id=2&include=boss&${input}`)).items[0].boss;
    expect((await bossWith('fields[user]=name')).age).toBeUndefined();
    expect((await bossWith('fields=name')).age).toBe(40);
  });

  test('an include goes on below what a scope loads', async () => {
    const { items } = await page('id=2&scope=withBoss&include=boss.notes', {
      scopes: ['withBoss'],
      include: ['boss.notes'],
    });
    expect([items[0].boss.profile.city, ids(items[0].boss.notes)]).toEqual(['Oslo', [1, 2]]);
  });

  test('fields name a relation by its path or by its entity', async () => {
    const notes = [{ id: 3, title: 'plan' }];
    for (const key of ['notes', 'note']) {
      expect(plain((await page(`id=2&include=notes&fields[${key}]=title`)).items[0].notes)).toEqual(
        notes,
      );
    }
  });

  test.each([
    'fields=password',
    'fields[profile]=pin',
    'fields=profile.pin',
    'fields[skills]=name',
    'sort=password',
    'include=notes.user',
  ])('refuses %s', (input) => refused(() => page(input), 'INVALID_QUERY', input.split(/[=]/)[0]));

  test('the listed fields hold wherever their entity is loaded, also by a scope', async () => {
    const boss = {
      id: 1,
      name: 'Alpha One',
      age: 40,
      profile: { id: 1, city: 'Oslo', avatar: 'none' },
    };
    const more = { ...rules, scopes: ['withBoss'] };
    for (const input of ['id=2&limit=1&include=boss.profile', 'id=2&limit=1&scope=withBoss']) {
      for (const [user] of [
        (await page(input, more)).items,
        await applyQuery(builder(), input, more).getMany(),
      ]) {
        expect(plain({ ...user.boss, address: undefined })).toEqual(boss);
      }
    }
  });

  test('a builder can still be paged by a column that the fields leave out', async () => {
    const own = builder().orderBy('u.role').addOrderBy('u.born', 'DESC');
    const [user] = await applyQuery(
      own,
      'id__in=2,1&role=member&include=profile&limit=1',
      rules,
    ).getMany();
    expect([user.id, user.born]).toEqual([2, undefined]);
  });

  test('included relations obey their scopes', async () => {
    const { items } = await page('id__in=2,3&include=boss.profile,skills,notes');
    expect(plain(items)).toMatchObject([
      { boss: { id: 1, profile: { city: 'Oslo' } }, skills: [{ id: 2 }], notes: [{ id: 3 }] },
      { boss: null, skills: [], notes: [] },
    ]);
  });

  test('a filter on a to-many relation does not trim it', async () => {
    const input = 'notes.title=report&skills.name=go&search=plan&include=notes,skills&limit=1';
    const [viaBuilder, total] = await applyQuery(builder(), input, rules).getManyAndCount();
    for (const [user] of [(await page(input)).items, viaBuilder]) {
      expect([ids(user.notes), ids(user.skills)]).toEqual([
        [1, 2],
        [1, 2],
      ]);
    }
    expect(total).toBe(1);
  });

  test('include does not widen what the builder loads in part', async () => {
    const own = builder().leftJoinAndSelect('u.notes', 'n', 'n.words < 50');
    const { items } = await paginateQuery(own, 'id=1&include=notes', rules);
    expect(plain(items[0].notes)).toEqual([{ id: 1, title: 'plan' }]);
  });

  describe('with a builder that loads a relation by a query of its own', () => {
    const own = () =>
      builder().setFindOptions({ relations: { notes: true }, relationLoadStrategy: 'query' });

    test.each([{ fields: ['name', 'notes.title'] }, { include: ['notes.user'] }])(
      'the rules %j are refused, whatever the request',
      async (more) => {
        for (const call of [paginateQuery, applyQuery])
          await refused(() => call(own(), '', more), 'UNSUPPORTED_QUERY', 'User.notes');
      },
    );

    test('other rules work', async () => {
      const more = { filters: ['id'], include: ['profile'] };
      const [user] = (await paginateQuery(own(), 'id=1&include=profile', more)).items;
      expect([ids(user.notes), user.profile.city]).toEqual([[1, 2], 'Oslo']);
    });
  });
});

describe('pages', () => {
  test.each([
    'page=2&limit=2',
    'page[number]=2&page[size]=2',
    'page[offset]=2&page[limit]=2',
    'offset=2&limit=2',
  ])('%s', async (input) => {
    const { items, meta } = await page(input);
    expect(idsInOrder(items)).toEqual([3, 4]);
    expect(meta).toMatchObject({ totalItems: 5, totalPages: 3, currentPage: 2, hasNextPage: true });
  });

  test('an offset need not begin a page', async () => {
    const { items, meta } = await page('page[offset]=1&page[limit]=3');
    expect(idsInOrder(items)).toEqual([2, 3, 4]);
    expect(meta).toMatchObject({ totalItems: 5, hasPreviousPage: true, hasNextPage: true });
    expect((await page('page[offset]=9')).meta).toMatchObject({ totalItems: 5, itemCount: 0 });
  });

  test('a limit is cut to maxLimit', async () => {
    expect(await found('limit=1000', { maxLimit: 2 })).toEqual([1, 2]);
    expect(await found('', { maxLimit: 3 })).toEqual([1, 2, 3]);
    expect((await page('limit=400', { maxLimit: 500 })).meta.itemsPerPage).toBe(400);
  });

  test('cursors walk forwards and back', async () => {
    const list =
      'sort=-age,city&age__isnull=0&city__isnull=0&fields=name&include=notes&page[size]=2';
    const one = await page(`${list}&page[after]=`);
    const two = await page(`${list}&page[after]=${one.pageInfo.endCursor}`);
    const back = await page(`${list}&page[before]=${two.pageInfo.startCursor}`);
    expect([one, two, back].map(({ items }) => idsInOrder(items))).toEqual([[1, 3], [2], [1, 3]]);
    expect([one.pageInfo.hasNextPage, two.pageInfo.hasNextPage]).toEqual([true, false]);
  });

  test('an empty page[before] gives the last page', async () => {
    expect(await found('page[before]=&limit=2')).toEqual([4, 5]);
  });

  test('a cursor holds a select: false column only under a secret', async () => {
    const hidden = { defaultSort: 'password' };
    const { cause } = await refused(() => page('page[after]=', hidden), 'INVALID_QUERY');
    expect(cause.message).toContain('cursorSecret');

    const sealed = { ...hidden, cursorSecret: 'a long random text' };
    const { endCursor } = (await page('page[after]=&limit=2', sealed)).pageInfo;
    expect(Buffer.from(endCursor, 'base64url').toString()).not.toContain('secret');
    expect(await found(`page[after]=${endCursor}&limit=2`, sealed)).toEqual([3, 4]);
  });

  test('nor does it hold a column that the fields leave out, but under a secret', async () => {
    const narrow = { fields: ['name'], sort: ['name', 'age'] };
    const load = (input, more) => paginateQuery(users(), input, { ...narrow, ...more });
    const { cause } = await refused(() => load('page[after]=&sort=age'), 'INVALID_QUERY');
    expect(cause.message).toMatch(/age.*cursorSecret/);

    const numbered = async (sort) => idsInOrder((await load(`sort=${sort}`)).items);
    const sealed = await load('page[after]=&sort=age', { cursorSecret: 'a long random text' });
    expect(idsInOrder(sealed.items)).toEqual(await numbered('age'));
    expect(idsInOrder((await load('page[after]=&sort=name')).items)).toEqual(
      await numbered('name'),
    );
  });

  test.each([
    ['page=0', 'INVALID_PAGINATION', '"page" must'],
    ['page[size]=x', 'INVALID_PAGINATION', '"page[size]" must'],
    ['page[offset]=-1', 'INVALID_PAGINATION', '"page[offset]" must'],
    ['page[offset]=9007199254740999', 'INVALID_PAGINATION', 'too great'],
    ['page=1&page=2', 'INVALID_PAGINATION', 'two values'],
    ['page=1&page[offset]=2', 'INVALID_PAGINATION', 'does not go with'],
    ['page[cursor]=x', 'INVALID_QUERY', 'no way to page'],
    ['page[after]=x', 'INVALID_CURSOR', '"page[after]" is no cursor'],
    ['page[after]=&sort=notes.words', 'INVALID_QUERY', 'Use page[number]'],
  ])('refuses %s', async (input, code, message) => {
    expect((await refused(() => page(input), code, message)).status).toBe(400);
  });
});

describe('the source', () => {
  test("no input escapes the builder's own orWhere, before or after", async () => {
    const either = () => builder().where('u.id = 1').orWhere('u.id = 2');
    expect(ids((await paginateQuery(either(), 'age__lt=20', rules)).items)).toEqual([2]);
    expect(ids((await paginateQuery(either(), 'search=e', rules)).items)).toEqual([1, 2]);
    expect(
      ids(await applyQuery(either(), 'age__lt=20', rules).orWhere('u.id = 5').getMany()),
    ).toEqual([2]);
  });

  test("the builder's parameters keep their values", async () => {
    const own = builder().where('u.age > :value1', { value1: 17 });
    expect(ids((await paginateQuery(own, 'name__icontains=alpha', rules)).items)).toEqual([1]);
  });

  test('paginateQuery leaves it as it was, and so does a refused applyQuery', async () => {
    const own = builder().leftJoinAndSelect('u.profile', 'p');
    const before = own.getQuery();
    await paginateQuery(
      own,
      'id=1&sort=-name&include=notes&fields=name,profile.city&scope=adults',
      rules,
    );
    await refused(() => applyQuery(own, 'id=1&include=notes&sort=nope', rules), 'INVALID_QUERY');
    expect(own.getQuery()).toBe(before);
  });

  test("a handle's choices hold, for filters on relations too and in any order", async () => {
    expect(ids((await paginateQuery(users().onlyDeleted(), 'age=30', rules)).items)).toEqual([7]);
    const withSpies = users().scopeRelation('skills', (r) => r.unscoped());
    expect(ids((await paginateQuery(withSpies, 'skills.name=spy', rules)).items)).toEqual([3]);
    const later = applyQuery(builder(), 'notes.title=plan', rules).scopeRelation('notes', (r) =>
      r.scoped('long'),
    );
    expect(ids(await later.getMany())).toEqual([2]);
  });

  test("the builder's withDeleted covers filters on relations, as it covers includes", async () => {
    const input = 'notes.title=trashed&include=notes';
    const { items } = await paginateQuery(builder().withDeleted(), input, rules);
    expect(items.map(({ id, notes }) => [id, ids(notes)])).toEqual([[3, [4]]]);
    expect((await paginateQuery(users().withDeleted(), input, rules)).items).toEqual([]);
  });

  test("TypeORM's own repository serves too", async () => {
    expect(
      ids((await paginateQuery(db.source.getRepository(User), 'age=30', rules)).items),
    ).toEqual([]);
    await refused(
      () => paginateQuery(User, '', rules),
      'INVALID_ARGUMENT',
      'a repository or a select builder',
    );
  });

  test('applyQuery sets a limit only on request, and stays inside that of the builder', async () => {
    const walked = [];
    const all = applyQuery(builder(), 'sort=-id', { ...rules, maxLimit: 2 });
    for await (const user of iterate(all, { batchSize: 2 })) walked.push(user.id);
    expect(walked).toEqual([5, 4, 3, 2, 1]);
    const pageOfThree = async (number) =>
      ids(await applyQuery(builder().take(3), `page=${number}&limit=2`, rules).getMany());
    expect([await pageOfThree(1), await pageOfThree(2), await pageOfThree(3)]).toEqual([
      [1, 2],
      [3],
      [],
    ]);
    await refused(
      () => applyQuery(builder(), 'page[after]=', rules),
      'INVALID_QUERY',
      'no cursors',
    );
  });

  test('a write that is made from the builder keeps the filters', async () => {
    await applyQuery(builder(), 'notes.title=plan&age__lt=20', rules)
      .update()
      .set({ memo: 'hit' })
      .execute();
    const rows = await tableRows(db.source, 'user', 'id', 'memo');
    expect(rows.filter(([, memo]) => memo === 'hit')).toEqual([[2, 'hit']]);
  });

  test('a stored trailing space makes another text', async () => {
    await db.source.query(
      `UPDATE ${db.source.driver.escape('user')} SET full_name = CASE id WHEN 1 THEN 'a' ELSE 'a ' END`,
    );
    for (const filter of ['name=a', 'name__in=a,b']) expect(await found(filter)).toEqual([1]);
    for (const filter of ['name__ne=a', 'name__notin=a,b'])
      expect(await found(`${filter}&id__lt=3`)).toEqual([2]);
  });

  test.runIf(database === 'mysql')('an exact match of text can use an index', async () => {
    await db.source.query('CREATE INDEX by_name ON user (full_name)');
    const [sql, parameters] = applyQuery(
      builder(),
      'name=Alpha One',
      rules,
    ).getQueryAndParameters();
    expect((await db.source.query(`EXPLAIN FORMAT=TRADITIONAL ${sql}`, parameters))[0].key).toBe(
      'by_name',
    );
  });
});

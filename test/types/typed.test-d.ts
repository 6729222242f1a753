import { type EntityManager, In, IsNull, Like, MoreThan, Not } from 'typeorm';
import type { ScopeTypes } from 'typeorm-scopekit';
import { loadRelations, projection, typedQuery } from 'typeorm-scopekit/typed';
import { expectTypeOf, test } from 'vitest';

declare class User {
  id: number;
  name: string;
  age: number | null;
  role: 'admin' | 'member';
  nick?: string;
  address: { zip: string };
  boss: User | null;
  posts: Post[];
  greet(): string;
  scopeTypes?: ScopeTypes<{ named: { adults: object }; defaults: { present: object } }>;
}

declare class Post {
  id: number;
  title: string;
  createdAt: Date;
  author: Promise<User>;
}

declare const manager: EntityManager;
declare const loaded: User[];
const users = typedQuery(manager, User, 'u');

test('the row is inferred', async () => {
  const rows = await users
    .leftJoin('u.posts', 'p')
    .where('u.age', MoreThan(18))
    .select({ name: 'u.name', title: 'p.title' })
    .getRawMany();
  expectTypeOf(rows).toEqualTypeOf<{ name: string; title: string | null }[]>();

  const summary = users.innerJoin('u.posts', 'p').select(({ count, max, sum, from }) => ({
    zip: 'u.address.zip',
    nick: 'u.nick',
    boss: 'u.boss.id',
    size: count(),
    latest: max('p.createdAt'),
    years: sum('u.age'),
    own: from(Post, 'o').whereColumns('o.author.id', '=', 'u.id').count(),
    first: from(Post, 'o').select({ title: 'o.title' }).limit(1),
  }));
  expectTypeOf(
    await summary.having('size', MoreThan(1)).orderBy('latest').getRawOne(),
  ).toEqualTypeOf<{
    zip: string;
    nick: string | null;
    boss: number | null;
    size: number;
    latest: Date | null;
    years: number | null;
    own: number;
    first: string | null;
  } | null>();

  const joined = users
    .leftJoin(summary, 's', (on) => on.whereColumns('s.boss', '=', 'u.id'))
    .select({ size: 's.size' });
  expectTypeOf((await joined.paginate()).items).toEqualTypeOf<{ size: number | null }[]>();
  expectTypeOf(
    (await users.scoped('adults').unscoped('present').cursorPaginate()).items,
  ).toEqualTypeOf<User[]>();
});

test('an embedded class may have relations, a subclass may recur, and a bigint may be summed', async () => {
  interface Shop {
    id: number;
    takings: bigint;
    place: { zip: string; keeper: User | null };
    parent: Shop | null;
  }
  interface Kiosk extends Shop {
    wheels: number;
  }
  const Kiosk = {} as new () => Kiosk;
  const query = typedQuery(manager, Kiosk, 'k')
    .innerJoin('k.place.keeper', 'u')
    .select(({ sum }) => ({ name: 'u.name', total: sum('k.takings') }));
  expectTypeOf(await query.getRawMany()).toEqualTypeOf<{ name: string; total: bigint | null }[]>();
  await loadRelations(manager, [new Kiosk()], { parent: 'recursive' });
});

test('good conditions compile', () => {
  users
    .where('u.role', In(['admin']))
    .where('u.role', Like('a%'))
    .where('u.role', 'admin')
    .orWhere('u.age', null)
    .where('u.name', Not(IsNull()));
  users.where((group) =>
    group.whereIn('u.id', ({ from }) => from(Post, 'p').select({ id: 'p.author.id' })),
  );
  users.whereExists(({ from }) => from(Post, 'p').whereColumns('p.id', '>', 'u.age'));
});

test('a wrong path, alias or value does not', () => {
  // @ts-expect-error -- no such column
  users.where('u.nmae', 'x');
  // @ts-expect-error -- no such alias
  users.select({ title: 'p.title' });
  // @ts-expect-error -- text for a number
  users.where('u.age', '18');
  // @ts-expect-error -- inside an operator too
  users.where('u.age', MoreThan('18'));
  // @ts-expect-error -- no member
  users.where('u.role', 'root');
  // @ts-expect-error -- never null
  users.where('u.name', null);
  // @ts-expect-error -- needs a join
  users.where('u.boss.name', 'x');
  // @ts-expect-error -- a column is no relation
  users.leftJoin('u.name', 'n');
  // @ts-expect-error -- the alias is taken
  users.leftJoin('u.boss', 'u');
  // @ts-expect-error -- a number and a text
  users.whereColumns('u.id', '=', 'u.name');
  // @ts-expect-error -- a subquery of texts
  users.whereIn('u.id', ({ from }) => from(Post, 'p').select({ title: 'p.title' }));
  // @ts-expect-error -- the sum of dates
  users.innerJoin('u.posts', 'p').select(({ sum }) => ({ total: sum('p.createdAt') }));
  // @ts-expect-error -- no such scope
  users.scoped('children');
  // @ts-expect-error -- nothing is selected
  void users.getRawMany();
  // @ts-expect-error -- rows are no entities
  void users.select({ id: 'u.id' }).getMany();
});

test('loadRelations takes relations only', async () => {
  expectTypeOf(
    await loadRelations(manager, loaded, { posts: { author: true }, boss: 'recursive' }),
  ).toEqualTypeOf<User[]>();
  // @ts-expect-error -- a column
  await loadRelations(manager, loaded, { name: true });
  // @ts-expect-error -- it leads to another entity
  await loadRelations(manager, loaded, { posts: 'recursive' });
});

test('a projection has exactly its properties', async () => {
  const title = projection(Post, { title: true }).map((post) => post.title);
  const card = projection(User, {
    id: true,
    name: (name) => name.length,
    boss: 'id',
    posts: { createdAt: true, author: { posts: title } },
  });
  expectTypeOf(await card.getOne(manager, { id: 1 })).toEqualTypeOf<{
    id: number;
    name: number;
    boss: number | null;
    posts: { createdAt: Date; author: { posts: string[] } | null }[];
  }>();
  const chain = await projection(User, { name: true, boss: 'recursive' }).getOne(manager, {
    id: 1,
  });
  expectTypeOf(chain.boss?.boss?.name).toEqualTypeOf<string | undefined>();

  // @ts-expect-error -- no such property
  projection(User, { id: true, nmae: true });
  // @ts-expect-error -- nor in a relation
  projection(User, { posts: { id: true, titel: true } });
  // @ts-expect-error -- a relation says which properties
  projection(User, { posts: true });
});

test('"*" adds the columns to a projection', async () => {
  const card = projection(Post, {
    '*': true,
    title: (title) => title.length,
    author: { '*': true },
  });
  expectTypeOf(await card.getOne(manager, { id: 1 })).toEqualTypeOf<{
    id: number;
    title: number;
    createdAt: Date;
    author: {
      id: number;
      name: string;
      age: number | null;
      role: 'admin' | 'member';
      nick: string | null;
      address: { zip: string };
    } | null;
  }>();
  // @ts-expect-error -- no such property
  projection(User, { '*': true, nmae: true });
});

test('getOne gives an entity, and only an optimistic lock takes a version', async () => {
  expectTypeOf(await users.setLock('optimistic', 1).getOne()).toEqualTypeOf<User | null>();
  // @ts-expect-error -- rows are no entities
  void users.select({ id: 'u.id' }).getOne();
  // @ts-expect-error -- it takes aliases
  users.setLock('pessimistic_write', 1);
});

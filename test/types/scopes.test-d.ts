import {
  type DataSource,
  type DataSourceOptions,
  EntitySchema,
  type FindOptionsWhere,
  type ObjectLiteral,
  type Repository,
  type SelectQueryBuilder,
  type UpdateResult,
} from 'typeorm';
import {
  cursorPaginate,
  type DefaultScopeMap,
  DefaultScopes,
  iterate,
  type Page,
  paginate,
  ScopeEntity,
  type ScopeMap,
  type ScopeObjectKeys,
  type ScopeQB,
  ScopeRepository,
  scopeRepository,
  Scopes,
  type ScopeTypes,
  TenantScope,
  toConnection,
} from 'typeorm-scopekit';
import type { createDatabase, dropDatabase } from 'typeorm-scopekit/database';
import { forEntity } from 'typeorm-scopekit/seeding';
import { expectTypeOf, test } from 'vitest';

const scopes = {
  drafts: { status: 'draft' },
  newest: (qb, alias) => qb.orderBy(`${alias}.id`, 'DESC'),
  popular: (qb, alias, { min = 100 }: { min?: number }) =>
    qb.andWhere(`${alias}.views >= :min`, { min }),
  by: (qb, alias, { name }: { name: string }) => qb.andWhere(`${alias}.title = :name`, { name }),
} satisfies ScopeMap<Post>;

const defaultScopes = {
  published: { status: 'published' },
  mine: (qb, alias, context) => qb.andWhere(`${alias}.id = :id`, { id: context.userId }),
} satisfies DefaultScopeMap<Post>;

@Scopes<Post>(scopes)
@DefaultScopes<Post>(defaultScopes)
class Post extends ScopeEntity {
  declare scopeTypes?: ScopeTypes<{ named: typeof scopes; defaults: typeof defaultScopes }>;
  id!: number;
  status!: string;
  author!: Author | null;
}

@Scopes<Author>({
  named: (qb, alias, { name = '' }) => qb.where(`${alias}.name = :name`, { name }),
})
class Author extends ScopeEntity {
  id!: number;
  name!: string;
  posts!: Promise<Post[]>;
}

class PostRepository extends ScopeRepository<Post> {
  titles(): string[] {
    // @ts-expect-error: checked inside a subclass too
    this.scoped('draft');
    return [];
  }
}

declare const dataSource: DataSource;
declare const posts: PostRepository;
declare const builder: SelectQueryBuilder<Post>;
const authors = scopeRepository(dataSource, Author);

test('names are checked once an entity opts in', () => {
  posts.scoped('drafts', 'newest', 'popular').unscoped('published', 'mine').unscoped();
  Post.scoped('drafts', 'newest').unscoped('published');
  builder.scoped('drafts', 'newest').unscoped('published');

  // @ts-expect-error: no such scope
  posts.scoped('draft');
  // @ts-expect-error: no such scope
  Post.scoped('newest', 'draft');
  // @ts-expect-error: no such scope
  builder.scoped('draft');
  // @ts-expect-error: a named scope cannot be lifted
  posts.unscoped('drafts');
  // @ts-expect-error: a named scope cannot be lifted
  Post.unscoped('drafts');
  // @ts-expect-error: a named scope cannot be lifted
  builder.unscoped('drafts');
});

test('arguments are checked', () => {
  posts.scoped('popular').scoped('popular', { min: 5 }).scoped('by', { name: 'a' });
  Post.scoped('by', { name: 'a' });
  builder.scoped('by', { name: 'a' });

  // @ts-expect-error: wrong type
  posts.scoped('popular', { min: '5' });
  // @ts-expect-error: unknown argument
  posts.scoped('popular', { max: 5 });
  // @ts-expect-error: a required argument is missing
  posts.scoped('by');
  // @ts-expect-error: a required argument is missing
  Post.scoped('newest', 'by');
  // @ts-expect-error: it takes none
  builder.scoped('drafts', { min: 1 });
});

test('the scopes of a relation are those of the entity at its path', () => {
  authors.scopeRelation('posts', (r) =>
    r.scoped('by', { name: 'a' }).unscoped('mine').withDeleted(),
  );
  Post.scopeRelation('author', (r) => r.scoped('anything'));

  // @ts-expect-error: no such scope
  authors.scopeRelation('posts', (r) => r.scoped('draft'));
  // @ts-expect-error: no such scope
  builder.scopeRelation('author.posts', (r) => r.unscoped('drafts'));
  // @ts-expect-error: the choice must be returned
  Author.scopeRelation('posts', () => {});
});

test('an entity that has not opted in takes any name', () => {
  expectTypeOf(authors.scoped('a', { b: 1 }).scoped('a', 'b').unscoped('c')).toEqualTypeOf(authors);
  expectTypeOf(Author.scoped('a', { b: 1 }).unscoped('c').find()).resolves.toEqualTypeOf<
    Author[]
  >();
});

test('a handle keeps its type', () => {
  expectTypeOf(posts.scoped('drafts').withDeleted()).toEqualTypeOf<PostRepository>();
  expectTypeOf(Post.scoped('drafts').onlyDeleted()).toEqualTypeOf<typeof Post>();
  expectTypeOf(Post.scoped('drafts').paginate()).resolves.toEqualTypeOf<Page<Post>>();
  expectTypeOf(
    posts
      .extend({ one: () => 1 })
      .unscoped()
      .one(),
  ).toBeNumber();
  expectTypeOf(posts.restore(new Post())).resolves.toEqualTypeOf<Post>();
  expectTypeOf(posts.restore({ id: 1 })).resolves.toEqualTypeOf<UpdateResult>();
});

test('a where object is checked against the entity', () => {
  // @ts-expect-error: no such property
  Scopes<Post>({ wrong: { state: 'draft' } });
  // @ts-expect-error: wrong type
  DefaultScopes<Post>({ wrong: [{ id: 'one' }] });
  Scopes({ untyped: { anything: 1 } })(
    new EntitySchema<{ id: number }>({ name: 'A', columns: {} }),
  );
});

test('generic code compiles as it does without the package', () => {
  class Base<T extends ObjectLiteral> extends ScopeRepository<T> {
    all(where: FindOptionsWhere<T>): Promise<T[]> {
      const plain: Repository<ObjectLiteral> = this.scoped('a', { b: 1 }).unscoped('c');
      const query: SelectQueryBuilder<ObjectLiteral> = this.createQueryBuilder().scoped('a');
      void [plain, query];
      return this.scopeRelation('d', (r) => r.scoped('e')).findBy(where);
    }
  }
  expectTypeOf(new Base(Post, dataSource.manager).all({})).resolves.toEqualTypeOf<Post[]>();
  expectTypeOf(builder).toExtend<SelectQueryBuilder<ObjectLiteral>>();
});

test("typeorm-scoped's types and typeorm-plus's forms compile", () => {
  const adult: ScopeQB<Author> = (qb, alias, context) =>
    qb.andWhere(`${alias}.age >= :age`, { age: context.age || 18 });
  const all: ScopeObjectKeys<Author> = { adult, again: (qb, alias) => adult(qb, alias) };
  Scopes<Author>(all);
  DefaultScopes<Author>(all);
  const reusable = <T>(): ScopeObjectKeys<T> => ({ live: (qb) => qb.andWhere('1 = 1') });
  Scopes<Author>(reusable<Author>());

  expectTypeOf(
    builder
      .setScope(false)
      .paginate(1, '15')
      .when(1, (qb) => qb),
  ).toEqualTypeOf(builder);
  expectTypeOf(posts.find({ scope: 'a', current: 1, size: 15 })).resolves.toEqualTypeOf<Post[]>();
});

test('a where object takes null, and a default scope may declare its context', () => {
  Scopes<Post>({ orphans: { author: null } });
  DefaultScopes<Post>({ mine: (qb, alias, { id }: { id: number }) => qb.where({ id }) });
  // @ts-expect-error: the values are still checked
  Scopes<Post>({ wrong: { status: 1 } });
});

test('a page has totals unless they were left out', async () => {
  expectTypeOf((await posts.paginate()).meta.totalItems).toEqualTypeOf<number>();
  expectTypeOf((await Post.paginate({ count: 'none' })).meta.totalPages).toEqualTypeOf<undefined>();
  expectTypeOf((await paginate(builder, { count: 'estimate' })).items).toEqualTypeOf<Post[]>();
  expectTypeOf(toConnection(await Post.cursorPaginate()).edges[0]?.node).toEqualTypeOf<
    Post | undefined
  >();
  expectTypeOf(Post.scoped('newest').iterate()).toExtend<AsyncIterable<Post>>();
});

test('options without a type, as JSON.parse gives them, leave the items entities', async () => {
  const options = JSON.parse('{}');
  const pages = [
    await paginate(builder, options),
    await cursorPaginate(builder, options),
    await posts.paginate(options),
    await posts.cursorPaginate(options),
    await Post.paginate(options),
    await Post.cursorPaginate(options),
  ];
  expectTypeOf(pages.flatMap(({ items }) => items)).toEqualTypeOf<Post[]>();
  for (const all of [iterate(builder, options), posts.iterate(options), Post.iterate(options)])
    expectTypeOf(all).toExtend<AsyncIterable<Post>>();
  const generic = async <T extends ObjectLiteral>(rows: Repository<T>): Promise<T[]> =>
    (await paginate(rows, options)).items;
  expectTypeOf(generic(posts)).resolves.toEqualTypeOf<Post[]>();
});

test('they keep the kind of count that a type argument names', async () => {
  const options = JSON.parse('{}');
  const pages = [
    await paginate<Post, 'none'>(builder, options),
    await posts.paginate<'none'>(options),
    await Post.paginate<Post, 'none'>(options),
  ];
  expectTypeOf(pages).toEqualTypeOf<Page<Post, 'none'>[]>();
});

test('a wrapper of createDatabase or dropDatabase gets the options of a data source', () => {
  expectTypeOf<Parameters<typeof createDatabase>[1]>().toEqualTypeOf<DataSourceOptions>();
  expectTypeOf<Parameters<typeof dropDatabase>[1]>().toEqualTypeOf<DataSourceOptions>();
});

test('forEntity can be the callback of map', () => {
  expectTypeOf([Post].map(forEntity).map((seeder) => seeder.create())).toEqualTypeOf<Post[]>();
});

test("a wrapper can take TenantScope's parameters", () => {
  const Owned = (...args: Parameters<typeof TenantScope>) => TenantScope(...args);
  expectTypeOf(Owned).toBeCallableWith('org', { from: 'orgId' });
});

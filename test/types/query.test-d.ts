import type { Repository } from 'typeorm';
import {
  cursorPaginate,
  iterate,
  paginate,
  type Page,
  type ScopeRepository,
  type ScopeTypes,
} from 'typeorm-scopekit';
import {
  applyQuery,
  openApiParameters,
  paginateQuery,
  type QueryRules,
} from 'typeorm-scopekit/query';
import { expectTypeOf, test } from 'vitest';

declare class Team {
  id: number;
  members: Member[];
}

declare class Member {
  id: number;
  name: string | null;
  joinedAt: Date;
  labels: string[];
  meta: { color: string; box?: { size: number } };
  loose: Record<string, unknown>;
  opaque: object;
  team?: Team;
  mentor: Promise<Member>;
  greet(): string;
  scopeTypes?: ScopeTypes<{ named: { senior: object } }>;
}

declare const members: Repository<Member>;

test('the paths of the rules are checked against the entity', async () => {
  const rules: QueryRules<Member> = {
    filters: ['name', 'labels', 'team.members.joinedAt', { mentor: 'mentor.name' }],
    sort: { joined: 'joinedAt' },
    fields: ['team.id'],
    include: ['team.members', 'mentor.team.members.team'],
    scopes: ['senior'],
    defaultSort: ['-joinedAt', 'id'],
  };
  const page = await paginateQuery(members, '', rules);
  expectTypeOf(page.items).toEqualTypeOf<Member[]>();
  expectTypeOf(page.meta?.totalItems).toEqualTypeOf<number | undefined>();

  // @ts-expect-error -- no such property
  await paginateQuery(members, '', { filters: ['nmae'] });
  // @ts-expect-error -- behind a public name
  await paginateQuery(members, '', { filters: [{ team: 'team.name' }] });
  // @ts-expect-error -- a method
  await paginateQuery(members, '', { sort: ['greet'] });
  // @ts-expect-error -- a column is no relation
  applyQuery(members.createQueryBuilder(), '', { include: ['name'] });
  // @ts-expect-error -- no such scope
  applyQuery(members.createQueryBuilder(), '', { scopes: ['junior'] });
  // @ts-expect-error -- no such property
  openApiParameters(Member, { defaultSort: '-age' });
});

test('a path may go into a JSON column, and have options', async () => {
  await paginateQuery(members, '', {
    filters: [
      'meta.color',
      'loose.a.b',
      'opaque.a',
      { size: { path: 'meta.box.size', type: 'number', operators: ['gte'] } },
    ],
    sort: { size: { path: 'meta.box.size', type: 'number' } },
    nulls: 'last',
  });
  // @ts-expect-error -- no such key
  await paginateQuery(members, '', { filters: ['meta.colour'] });
  // @ts-expect-error -- no such operator
  await paginateQuery(members, '', { filters: { a: { path: 'id', operators: ['like'] } } });
});

declare const scoped: ScopeRepository<Member>;

test('map types the items', async () => {
  const counted = await paginate(members, {
    count: 'none',
    map: (one, raw) => ({ id: one.id, rank: Number(raw.rank) }),
  });
  expectTypeOf(counted).toEqualTypeOf<Page<{ id: number; rank: number }, 'none'>>();
  expectTypeOf((await cursorPaginate(members, { map: async ({ id }) => id })).items).toEqualTypeOf<
    number[]
  >();
  expectTypeOf((await scoped.paginate({ map: ({ id }) => id })).items).toEqualTypeOf<number[]>();
  expectTypeOf((await scoped.cursorPaginate({ first: 1 })).items).toEqualTypeOf<Member[]>();
  expectTypeOf((await paginateQuery(members, '', {}, { map: ({ id }) => id })).items).toEqualTypeOf<
    number[]
  >();
  for await (const id of iterate(members, { map: (one) => one.id })) expectTypeOf(id).toBeNumber();
  // @ts-expect-error -- nothing maps them
  const page: Page<string> = await paginate(members, {});
  expectTypeOf(page).toBeObject();
});

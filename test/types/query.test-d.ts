import type { Repository } from 'typeorm';
import type { ScopeTypes } from 'typeorm-scopekit';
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

import { Args, Parent, Query, ResolveField, Resolver } from '@nestjs/graphql';
import { type ScopeRepository, toConnection } from 'typeorm-scopekit';
import { InjectScopeRepository } from 'typeorm-scopekit/nestjs';
import { Project, Task } from './entities.js';

export const typeDefs = `
  type Query {
    projects(first: Int, after: String, last: Int, before: String): ProjectConnection!
  }
  type ProjectConnection { edges: [ProjectEdge!]!, pageInfo: PageInfo! }
  type ProjectEdge { cursor: String!, node: Project! }
  type PageInfo { hasNextPage: Boolean!, hasPreviousPage: Boolean!, startCursor: String, endCursor: String }
  type Project { id: Int!, name: String!, openTasks: Int! }`;

interface ConnectionArgs {
  first?: number;
  after?: string;
  last?: number;
  before?: string;
}

@Resolver('Project')
export class ProjectsResolver {
  constructor(
    @InjectScopeRepository(Project) private readonly projects: ScopeRepository<Project>,
    @InjectScopeRepository(Task) private readonly tasks: ScopeRepository<Task>,
  ) {}

  @Query('projects')
  async list(@Args() args: ConnectionArgs): Promise<object> {
    return toConnection(await this.projects.cursorPaginate({ ...args, order: { name: 'ASC' } }));
  }

  @ResolveField()
  openTasks(@Parent() { id }: Project): Promise<number> {
    return this.tasks.countBy({ project: { id }, done: false });
  }
}

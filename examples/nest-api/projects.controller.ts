import { pipeline } from 'node:stream/promises';
import {
  Controller,
  Delete,
  Get,
  HttpCode,
  NotFoundException,
  Param,
  Post,
  Query,
  Res,
} from '@nestjs/common';
import { stringify } from 'csv-stringify';
import type { Response } from 'express';
import { type CursorPage, iterate, type ScopeRepository } from 'typeorm-scopekit';
import { type Change, historyOf } from 'typeorm-scopekit/audit';
import { InjectScopeRepository } from 'typeorm-scopekit/nestjs';
import { applyQuery, paginateQuery, type QueryPage, type QueryRules } from 'typeorm-scopekit/query';
import { Project } from './entities.js';

const rules: QueryRules<Project> = {
  filters: ['name', 'status', 'createdAt', { task: 'tasks.title' }],
  sort: ['id', 'name', 'createdAt'],
  include: ['tasks'],
  search: ['name', 'tasks.title'],
  scopes: ['active'],
  defaultSort: 'id',
};

const idPipe = {
  transform(text: string): number {
    if (/^\d{1,9}$/.test(text)) return Number(text);
    throw new NotFoundException();
  },
};

/** No line here names a tenant. */
@Controller('projects')
export class ProjectsController {
  constructor(
    @InjectScopeRepository(Project) private readonly projects: ScopeRepository<Project>,
  ) {}

  @Get()
  list(@Query() query: object): Promise<QueryPage<Project>> {
    return paginateQuery(this.projects, query, rules);
  }

  @Get('trash')
  trash(@Query() query: object): Promise<QueryPage<Project>> {
    const deleted = this.projects
      .onlyDeleted()
      .scopeRelation('tasks', (tasks) => tasks.withDeleted());
    return paginateQuery(deleted, query, rules);
  }

  @Get('export.csv')
  async export(@Query() query: object, @Res() response: Response): Promise<void> {
    // It takes the query string of the list, and has all its pages.
    const matching = applyQuery(this.projects.createQueryBuilder(), query, rules).skip().take();
    const csv = stringify({
      header: true,
      columns: ['id', 'name', 'status', 'createdAt'],
      cast: { date: (date) => date.toISOString() },
      // A spreadsheet would run a name that begins with "=".
      escape_formulas: true,
    });
    // If the walk fails, this breaks the connection, so half a file never passes for a whole one.
    await pipeline(iterate(matching), csv, response.attachment('projects.csv'));
  }

  @Get(':id/history')
  history(
    @Param('id', idPipe) id: number,
    @Query('after') after?: string,
  ): Promise<CursorPage<Change>> {
    return historyOf(this.projects.manager, Project, id, { after });
  }

  @Delete(':id')
  @HttpCode(204)
  async remove(@Param('id', idPipe) id: number): Promise<void> {
    const { affected } = await this.projects.softDelete(id);
    if (!affected) throw new NotFoundException();
  }

  @Post(':id/restore')
  @HttpCode(204)
  async restore(@Param('id', idPipe) id: number): Promise<void> {
    const { affected } = await this.projects.restore(id);
    if (!affected) throw new NotFoundException();
  }
}

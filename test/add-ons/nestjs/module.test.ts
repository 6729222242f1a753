import { AsyncResource } from 'node:async_hooks';
import { Readable } from 'node:stream';
import {
  Body,
  Catch,
  Controller,
  Delete,
  Get,
  HttpException,
  Inject,
  Injectable,
  Module,
  Param,
  Post,
  Query,
  Sse,
  StreamableFile,
  UseGuards,
} from '@nestjs/common';
import { BaseExceptionFilter } from '@nestjs/core';
import { ExpressAdapter } from '@nestjs/platform-express';
import { FastifyAdapter } from '@nestjs/platform-fastify';
import { Test } from '@nestjs/testing';
import { InjectRepository, TypeOrmModule } from '@nestjs/typeorm';
import { concatMap, defer, Subject, take } from 'rxjs';
import { DataSource } from 'typeorm';
import {
  contextMiddleware,
  getContext,
  iterate,
  runWithContext,
  ScopeRepository,
  withoutScopes,
} from 'typeorm-scopekit';
import {
  getScopeRepositoryToken,
  InjectScopeRepository,
  ScopeModule,
} from 'typeorm-scopekit/nestjs';
import { paginateQuery } from 'typeorm-scopekit/query';
import { describe, expect, onTestFinished, test } from 'vitest';
import {
  ids,
  idsInOrder,
  insertRows,
  refused,
  tableRows,
  useDatabase,
} from '../../support/database.js';
import { clientOf } from '../../support/http.js';
import {
  jitter,
  ORGS,
  seedTickets,
  Ticket,
  ticketRules,
  ticketsOf,
} from '../../support/schemas/tickets.js';

const db = useDatabase([Ticket], { seed: seedTickets, reset: true });
const archive = useDatabase([Ticket], {
  seed: (source) => insertRows(source, 'ticket', [{ id: 99, orgId: 1, title: 'old' }]),
});

const connected = ({ source }, name) =>
  TypeOrmModule.forRootAsync({
    name,
    useFactory: () => ({ name }),
    dataSourceFactory: async () => source,
  });

@Injectable()
class AuthGuard {
  async canActivate(host) {
    const request = host.switchToHttp().getRequest();
    await jitter(Number(request.headers['x-org'] ?? 0));
    request.user = { orgId: request.headers['x-org'] };
    return true;
  }
}

@Injectable()
class TicketRepository extends ScopeRepository<Ticket> {
  constructor(@Inject(DataSource) dataSource) {
    super(Ticket, dataSource.createEntityManager());
  }

  titled(title) {
    return this.findBy({ title });
  }
}

@Injectable()
class QueryingGuard {
  @Inject(TicketRepository) tickets;

  canActivate() {
    return runWithContext({ orgId: 'abc' }, () => this.tickets.exists());
  }
}

@Injectable()
class CountingGuard {
  @Inject(TicketRepository) tickets;

  async canActivate() {
    throw new HttpException({ count: await this.tickets.count() }, 418);
  }
}

const changed = new Subject();

@UseGuards(AuthGuard)
@Controller()
class TicketController {
  static instances = 0;

  constructor(
    @InjectScopeRepository(Ticket) private tickets,
    @InjectScopeRepository(Ticket, 'archive') private archived,
    @InjectRepository(Ticket) private plain,
    @Inject(TicketRepository) private own,
  ) {
    TicketController.instances++;
  }

  @Get('tickets') list(@Query() query) {
    return paginateQuery(this.tickets, query, ticketRules);
  }
  @Post('tickets') create(@Body() body) {
    return this.tickets.save(body);
  }
  @Delete('tickets/:id') remove(@Param('id') id) {
    return this.tickets.softDelete(id);
  }
  @Post('tickets/:id/restore') restore(@Param('id') id) {
    return this.tickets.restore(id);
  }
  @Get('all') async all() {
    return [
      await this.archived.find(),
      await this.plain.find(),
      await this.own.withDeleted().titled('t2'),
    ].map(ids);
  }
  @Get('lazy') lazy() {
    return defer(async () => getContext());
  }
  @Get('file') file() {
    return new StreamableFile(Readable.from(this.lines()));
  }
  async *lines() {
    yield 'ids';
    for await (const { id } of iterate(this.tickets, { batchSize: 2 })) yield `,${id}`;
  }
  @Sse('feed') feed() {
    const load = async () => ({ data: ids(await this.tickets.find()).join() });
    return changed.pipe(take(1), concatMap(AsyncResource.bind(load)));
  }
  @Get('bug') bug() {
    return this.tickets.scoped('nope').find();
  }
  @Get('guarded') @UseGuards(QueryingGuard) guarded() {}
  @Post('counted') @UseGuards(CountingGuard) counted() {}
}

const byUser = { context: (req) => ({ orgId: req.user.orgId }) };

async function start(adapter, root, prepare = () => {}) {
  const module = await Test.createTestingModule({
    imports: [
      connected(db),
      connected(archive, 'archive'),
      root,
      ScopeModule.forFeature([Ticket]),
      ScopeModule.forFeature([Ticket], 'archive'),
    ],
    controllers: [TicketController],
    providers: [TicketRepository],
  }).compile();
  const app = module.createNestApplication(adapter, { logger: false, forceCloseConnections: true });
  prepare(app);
  await app.listen(0, '127.0.0.1');
  // Closing the app would close the data sources of the other tests.
  onTestFinished(() => adapter.close());
  return clientOf(await app.getUrl());
}

describe.each([
  ['Express', ExpressAdapter],
  ['Fastify', FastifyAdapter],
])('on %s', (_, Adapter) => {
  test('concurrent requests read and write as the user that a guard set, with one controller', async () => {
    TicketController.instances = 0;
    const request = await start(new Adapter(), ScopeModule.forRoot(byUser));
    const orgs = Array.from({ length: 100 }, (_, index) => ORGS[index % ORGS.length]);
    const pages = await Promise.all(
      orgs.map((org) => request('/tickets?filter[title][ne]=t2&sort=-id', { org })),
    );
    expect(pages.map(({ body }) => idsInOrder(body.items))).toEqual(
      orgs.map((org) => [org * 10 + 3, org * 10 + 1]),
    );

    for (const org of ORGS)
      await request('/tickets', { org, method: 'POST', json: { id: 100 + org, title: 'new' } });
    expect((await tableRows(db.source, 'ticket', 'id', 'orgId')).slice(-5)).toEqual(
      ORGS.map((org) => [100 + org, org]),
    );
    expect((await request('/lazy', { org: 4 })).body).toEqual({ orgId: '4' });
    expect(TicketController.instances).toBe(1);
  });

  test.each([
    ['a tenant', (body) => runWithContext({ orgId: 5 }, body)],
    ['lifted scopes', (body) => withoutScopes(['tenant'], body)],
  ])(
    'guards and filters do not inherit %s from the code that started the server',
    async (_, within) => {
      const seen = [];
      @Catch(HttpException)
      class Noting extends BaseExceptionFilter {
        catch(error, host) {
          seen.push(getContext());
          super.catch(error, host);
        }
      }
      const adapter = new Adapter();
      const request = await within(() =>
        start(adapter, ScopeModule.forRoot(byUser), (app) =>
          app.useGlobalFilters(new Noting(adapter)),
        ),
      );
      const { body } = await request('/counted', { org: 1, method: 'POST', json: { a: 1 } });
      expect(body).toMatchObject({ statusCode: 403, code: 'MISSING_TENANT' });
      await request('/tickets?page=x', { org: 1 });
      expect(seen).toEqual([{}]);
    },
  );

  test('a returned file is read in the context of its request, not that of the server', async () => {
    const request = await runWithContext({ orgId: 5 }, () =>
      start(new Adapter(), ScopeModule.forRoot(byUser)),
    );
    const files = await Promise.all(ORGS.map((org) => request('/file', { org })));
    expect(files.map(({ body }) => body)).toEqual(ORGS.map((org) => `ids,${ticketsOf(org)}`));
  });

  test('a live feed that is bound to its listener does not query as the publisher', async () => {
    const request = await start(new Adapter(), ScopeModule.forRoot(byUser));
    const feed = request('/feed', { org: 2 });
    await expect.poll(() => changed.observed, { timeout: 10_000 }).toBe(true);
    runWithContext({ orgId: 3 }, () => changed.next());
    expect((await feed).body).toContain(`data: ${ticketsOf(2)}\n`);
  });

  test("a named data source, TypeORM's repository and a subclass obey too", async () => {
    const request = await start(new Adapter(), ScopeModule.forRoot(byUser));
    expect((await request('/all', { org: 1 })).body).toEqual([[99], ticketsOf(1), [12]]);
    expect((await request('/all', { org: 2 })).body).toEqual([[], ticketsOf(2), [22]]);
  });

  test('errors become 400, 403 and 409, and a fault of the app stays a 500 that tells nothing', async () => {
    const request = await start(new Adapter(), ScopeModule.forRoot(byUser));
    const outcome = async (path, options) => {
      const { status, body } = await request(path, { org: 1, ...options });
      return [status, body.code];
    };
    expect((await request('/tickets?sort=title', { org: 1 })).body).toEqual({
      statusCode: 400,
      error: 'Bad Request',
      code: 'INVALID_QUERY',
      message: '"sort" does not allow "title". Allowed: id.',
    });
    expect(await outcome('/guarded')).toEqual([400, 'INVALID_TENANT']);
    expect(await outcome('/tickets', { org: undefined })).toEqual([403, 'MISSING_TENANT']);
    expect(await outcome('/tickets', { method: 'POST', json: { id: 21, title: 'mine' } })).toEqual([
      403,
      'OUT_OF_SCOPE',
    ]);

    await request('/tickets/11', { org: 1, method: 'DELETE' });
    await request('/tickets', { org: 1, method: 'POST', json: { id: 14, title: 't1' } });
    expect(await outcome('/tickets/11/restore', { method: 'POST' })).toEqual([
      409,
      'RESTORE_CONFLICT',
    ]);
    expect(await request('/bug', { org: 1 })).toEqual({
      status: 500,
      body: { statusCode: 500, message: 'Internal server error' },
    });
  });
});

@Injectable()
class Tenants {
  key = 'orgId';

  async context(req) {
    return { [this.key]: req.user.orgId };
  }
}

@Module({ providers: [Tenants], exports: [Tenants] })
class TenantsModule {}

test.each([
  [
    'useFactory',
    {
      imports: [TenantsModule],
      inject: [Tenants],
      useFactory: async (tenants) => ({ context: (req) => tenants.context(req) }),
    },
  ],
  ['useClass', { useClass: Tenants }],
  ['useExisting', { imports: [TenantsModule], useExisting: Tenants }],
])('forRootAsync with %s', async (_, options) => {
  const request = await start(new ExpressAdapter(), ScopeModule.forRootAsync(options));
  expect(ids((await request('/tickets', { org: 3 })).body.items)).toEqual(ticketsOf(3));
});

test("the context adds to that of contextMiddleware, and an app's filter for all errors gets the status", async () => {
  @Catch()
  class Everything {
    catch(error, host) {
      host
        .switchToHttp()
        .getResponse()
        .status(error instanceof HttpException ? error.getStatus() : 500)
        .send(error.cause.code);
    }
  }
  const request = await start(new ExpressAdapter(), ScopeModule.forRoot(byUser), (app) =>
    app.use(contextMiddleware(() => ({ trace: 't' }))).useGlobalFilters(new Everything()),
  );
  expect((await request('/lazy', { org: 1 })).body).toEqual({ trace: 't', orgId: '1' });
  expect(await request('/tickets?page=x', { org: 1 })).toEqual({
    status: 400,
    body: 'INVALID_PAGINATION',
  });
});

test('a provider that extends ScopeRepository works without the module', async () => {
  const module = await Test.createTestingModule({
    imports: [connected(db)],
    providers: [TicketRepository],
  }).compile();
  await module.init();
  expect(
    ids(await runWithContext({ orgId: 5 }, () => module.get(TicketRepository).titled('t1'))),
  ).toEqual([51]);
});

test('forFeature registers its entities for autoLoadEntities', async () => {
  const module = await Test.createTestingModule({
    imports: [
      TypeOrmModule.forRoot({ type: 'sqljs', autoLoadEntities: true, synchronize: true }),
      ScopeModule.forFeature([Ticket]),
    ],
  }).compile();
  onTestFinished(() => module.close());
  const tickets = module.get(getScopeRepositoryToken(Ticket));
  expect(
    await runWithContext({ orgId: 1 }, () => tickets.save({ id: 1, title: 'a' })),
  ).toMatchObject({ orgId: 1 });
});

test('wrong options are refused at start-up', async () => {
  await refused(
    () =>
      Test.createTestingModule({
        imports: [ScopeModule.forRoot({ context: { orgId: 1 } })],
      }).compile(),
    'INVALID_ARGUMENT',
    'function',
  );
  await refused(() => InjectScopeRepository(undefined), 'INVALID_ARGUMENT', 'circle');
});

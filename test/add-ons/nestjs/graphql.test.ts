import { ApolloDriver, ApolloFederationDriver } from '@nestjs/apollo';
import { Injectable, UseGuards } from '@nestjs/common';
import {
  Args,
  GqlExecutionContext,
  GraphQLModule,
  Mutation,
  Parent,
  Query,
  ResolveField,
  ResolveReference,
  Resolver,
  Subscription,
} from '@nestjs/graphql';
import { MercuriusDriver } from '@nestjs/mercurius';
import { FastifyAdapter } from '@nestjs/platform-fastify';
import { PubSub } from 'graphql-subscriptions';
import { createClient } from 'graphql-ws';
import { Column, Entity, ManyToMany, JoinTable, PrimaryColumn } from 'typeorm';
import { getContext, runWithContext, SharedByTenants, withoutScopes } from 'typeorm-scopekit';
import { InjectScopeRepository, WithoutScopes } from 'typeorm-scopekit/nestjs';
import { describe, expect, onTestFinished, test, vi } from 'vitest';
import WebSocket from 'ws';
import { ids, insertRows, tableRows, useDatabase } from '../../support/database.js';
import { eventually } from '../../support/eventually.js';
import { clientOf } from '../../support/http.js';
import { INTERLEAVED, startNest } from '../../support/nest.js';
import { jitter, ORGS, seedTickets, Ticket, ticketsOf } from '../../support/schemas/tickets.js';

@SharedByTenants()
@Entity('label')
class Label {
  @PrimaryColumn('int') id;
  @Column('varchar') name;
  @ManyToMany(() => Ticket, { lazy: true })
  @JoinTable({ name: 'labelled' })
  tickets;
}

const db = useDatabase([Ticket, Label], {
  reset: true,
  async seed(source) {
    await seedTickets(source);
    await insertRows(source, 'label', [{ id: 1, name: 'bug' }]);
    const links = ORGS.flatMap(ticketsOf).map((ticketId) => ({ labelId: 1, ticketId }));
    await insertRows(source, 'labelled', links);
  },
});

const typeDefs = `
  type Ticket { id: Int!, siblings: [Ticket!]! }
  type Label { tickets: [Ticket!] }
  type News { seen: [Int!], ticket: Ticket }
  type Query { tickets: [Ticket!], labels: [Label!], everyone: Int, page(limit: Int): Int, fault: Int, guarded: Int }
  type Mutation { add(id: Int!, orgId: Int): Ticket, announce: Boolean }
  type Subscription { news: News, added: Ticket }`;

@Injectable()
class AuthGuard {
  async canActivate(host) {
    const { req } = GqlExecutionContext.create(host).getContext();
    await jitter(Number(req.headers['x-org'] ?? 0));
    req.user = { orgId: req.headers['x-org'] };
    return true;
  }
}

@Injectable()
class QueryingGuard {
  @InjectScopeRepository(Ticket) tickets;

  canActivate() {
    return this.tickets.exists();
  }
}

const events = new PubSub();
let listening, repository;

@Resolver('Ticket')
class TicketResolver {
  constructor(
    @InjectScopeRepository(Ticket) private repository,
    @InjectScopeRepository(Label) private labelRepository,
  ) {}

  @UseGuards(AuthGuard) @Query() tickets() {
    return this.repository.find({ order: { id: 'ASC' } });
  }
  @UseGuards(AuthGuard) @Query() labels() {
    return this.labelRepository.find();
  }
  @WithoutScopes(['tenant']) @UseGuards(AuthGuard) @Query() everyone() {
    return this.repository.count();
  }
  @UseGuards(AuthGuard) @Query() async page(@Args('limit') limit) {
    return (await this.repository.paginate({ limit })).items.length;
  }
  @UseGuards(AuthGuard) @Query() fault() {
    return this.repository.scoped('secretName').count();
  }
  @UseGuards(QueryingGuard) @Query() guarded() {}
  @UseGuards(AuthGuard) @Mutation() async add(@Args() values) {
    const added = await this.repository.save({ ...values, title: `new ${values.id}` });
    await events.publish('added', { added });
    return added;
  }
  @UseGuards(AuthGuard) @Mutation() async announce() {
    await events.publish('news', {});
    return true;
  }
  @ResolveField() async siblings(@Parent() { id }) {
    await jitter(id);
    return this.repository.find({ order: { id: 'ASC' } });
  }

  @Subscription('news', {
    resolve: async () => ({ seen: ids(await repository.find()), ticket: { id: 0 } }),
  })
  news() {
    repository = this.repository;
    listening.push(getContext().orgId);
    return events.asyncIterableIterator('news');
  }
  @Subscription('added', { filter: ({ added }) => repository.existsBy({ id: added.id }) })
  added() {
    repository = this.repository;
    listening.push(getContext().orgId);
    return events.asyncIterableIterator('added');
  }
}

const byUser = { context: (req) => ({ orgId: req.user.orgId }) };
const asTickets = (org) => ticketsOf(org).map((id) => ({ id }));

const SERVERS = {
  Apollo: {
    driver: { driver: ApolloDriver, subscriptions: { 'graphql-ws': true } },
    adapter: () => undefined,
    orgOf: ({ req }) => req.connectionParams?.org ?? req.user?.orgId,
  },
  Mercurius: {
    driver: { driver: MercuriusDriver, subscription: { fullWsTransport: true } },
    adapter: () => new FastifyAdapter(),
    orgOf: (context) => context._connectionInit?.org ?? context.req?.user?.orgId,
  },
};

function asking(url) {
  const client = clientOf(url);
  return async (org, query) =>
    (await client('/graphql', { org, method: 'POST', json: { query } })).body;
}

describe.each(Object.entries(SERVERS))('on %s', (_, { driver, adapter, orgOf }) => {
  const bySocket = { graphql: (context) => ({ orgId: orgOf(context) }) };

  async function start(options) {
    listening = [];
    const { url, log } = await startNest(db, options, {
      adapter: adapter(),
      imports: [GraphQLModule.forRoot({ ...driver, typeDefs })],
      providers: [TicketResolver],
    });
    const subscribe = (org, query) => {
      const socket = createClient({
        url: `${url.replace('http', 'ws')}/graphql`,
        webSocketImpl: WebSocket,
        connectionParams: { org, user: { orgId: org } },
        retryAttempts: 0,
      });
      onTestFinished(() => socket.dispose());
      const received = [];
      const note = (message) => received.push(message);
      socket.subscribe(
        { query },
        { next: note, error: (errors) => note({ errors }), complete() {} },
      );
      return received;
    };
    return { ask: asking(url), subscribe, log };
  }

  test('queries, field resolvers and lazy relations have the tenant that a guard set', async () => {
    const { ask } = await start(byUser);
    const query = '{ tickets { id siblings { id } } labels { tickets { id } } }';
    const answers = await Promise.all(INTERLEAVED.map((org) => ask(org, query)));
    for (const { data } of answers) data?.labels[0].tickets.sort((a, b) => a.id - b.id);
    expect(answers).toEqual(
      INTERLEAVED.map((org) => ({
        data: {
          tickets: ticketsOf(org).map((id) => ({ id, siblings: asTickets(org) })),
          labels: [{ tickets: asTickets(org) }],
        },
      })),
    );
  });

  test('mutations write as their tenant', async () => {
    const { ask } = await start(byUser);
    const answers = await Promise.all(
      ORGS.map((org) => ask(org, `mutation { add(id: ${100 + org}) { siblings { id } } }`)),
    );
    expect(answers.map(({ data }) => ids(data.add.siblings))).toEqual(
      ORGS.map((org) => [...ticketsOf(org), 100 + org]),
    );
    expect((await tableRows(db.source, 'ticket', 'id', 'orgId')).slice(-5)).toEqual(
      ORGS.map((org) => [100 + org, org]),
    );
  });

  test('a field without scopes lifts none for the field beside it', async () => {
    const { ask } = await start(byUser);
    expect(await ask(2, '{ everyone tickets { id } }')).toEqual({
      data: { everyone: 15, tickets: asTickets(2) },
    });
  });

  test('errors carry their code, and the log has what the client is not told', async () => {
    const { ask, log } = await start(byUser);
    const errorOf = async (org, query) => (await ask(org, query)).errors[0];
    expect(await errorOf(1, '{ page(limit: 0) }')).toMatchObject({
      extensions: { code: 'INVALID_PAGINATION', statusCode: 400 },
    });
    expect(await errorOf(1, 'mutation { add(id: 99, orgId: 2) { id } }')).toMatchObject({
      extensions: { code: 'OUT_OF_SCOPE', statusCode: 403 },
    });
    for (const query of ['{ tickets { id } }', '{ labels { tickets { id } } }', '{ guarded }'])
      expect(await errorOf(undefined, query)).toMatchObject({
        message: 'This request belongs to no tenant.',
        extensions: { code: 'MISSING_TENANT', statusCode: 403 },
      });
    const fault = await errorOf(1, '{ fault }');
    expect(fault.extensions.code).toBe('UNKNOWN_SCOPE');
    expect(JSON.stringify(fault)).not.toContain('secretName');
    for (const text of ['Query.tickets was refused', 'Label.tickets was refused', 'secretName'])
      expect(log.join()).toContain(text);
  });

  test.each([
    ['', (body) => body()],
    [' on a server started as a tenant', (body) => runWithContext({ orgId: 5 }, body)],
    [' on a server started without scopes', (body) => withoutScopes(['tenant'], body)],
  ])('a subscription runs as its subscriber%s', async (_, within) => {
    const { ask, subscribe } = await within(() => start(bySocket));
    const query = 'subscription { news { seen ticket { siblings { id } } } }';
    const received = [1, 2].map((org) => subscribe(org, query));
    await eventually(() => expect(listening.toSorted()).toEqual([1, 2]));

    await ask(3, 'mutation { announce }');
    await withoutScopes(['tenant'], () => events.publish('news', {}));
    const news = (org) => ({
      data: { news: { seen: ticketsOf(org), ticket: { siblings: asTickets(org) } } },
    });
    await eventually(() => expect(received).toEqual([1, 2].map((org) => [news(org), news(org)])));
  });

  test("a subscription's filter asks as the subscriber", async () => {
    const { ask, subscribe } = await start(bySocket);
    const received = [1, 2].map((org) => subscribe(org, 'subscription { added { id } }'));
    await eventually(() => expect(listening).toHaveLength(2));
    for (const [index, org] of [3, 1, 2, 1].entries())
      await ask(org, `mutation { add(id: ${100 + index}) { id } }`);
    await eventually(() =>
      expect(received.map((list) => list.map(({ data }) => data.added.id))).toEqual([
        [101, 103],
        [102],
      ]),
    );
  });

  test("`context` never gets what a socket's client sent, and its subscriber sees no publisher's rows", async () => {
    const context = vi.fn(byUser.context);
    const { ask, subscribe, log } = await start({ context });
    const received = subscribe(1, 'subscription { news { seen } }');
    await eventually(() => expect(listening).toEqual([undefined]));
    expect(context).not.toHaveBeenCalled();
    expect(log).toEqual([expect.stringMatching(/^Subscription.news runs in an empty context/)]);
    await ask(3, 'mutation { announce }');
    await eventually(() =>
      expect(received).toMatchObject([{ errors: [{ extensions: { code: 'MISSING_TENANT' } }] }]),
    );
  });
});

test("a federation's references are resolved as the request's tenant", async () => {
  @Resolver('Ticket')
  class References {
    @InjectScopeRepository(Ticket) tickets;

    @ResolveReference() find({ id }) {
      return this.tickets.findOneBy({ id });
    }
  }
  const { url } = await startNest(
    db,
    { context: (req) => ({ orgId: req.headers['x-org'] }) },
    {
      imports: [
        GraphQLModule.forRoot({
          driver: ApolloFederationDriver,
          typeDefs: 'type Ticket @key(fields: "id") { id: Int! } type Query { none: Int }',
        }),
      ],
      providers: [References],
    },
  );
  const references = [11, 21].map((id) => `{ __typename: "Ticket", id: ${id} }`);
  const query = `{ _entities(representations: [${references}]) { ... on Ticket { id } } }`;
  const answers = await Promise.all([1, 2].map((org) => asking(url)(org, query)));
  expect(answers.map(({ data }) => data._entities)).toEqual([
    [{ id: 11 }, null],
    [null, { id: 21 }],
  ]);
});

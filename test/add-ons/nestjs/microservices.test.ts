import { randomUUID } from 'node:crypto';
import { Controller, Get, Injectable, UseGuards } from '@nestjs/common';
import {
  ClientProxyFactory,
  EventPattern,
  MessagePattern,
  Payload,
  Transport,
} from '@nestjs/microservices';
import { concatMap, lastValueFrom, range, toArray } from 'rxjs';
import { getContext, runWithContext, withoutScopes } from 'typeorm-scopekit';
import { InjectScopeRepository, WithoutScopes } from 'typeorm-scopekit/nestjs';
import { describe, expect, onTestFinished, test, vi } from 'vitest';
import { ids, tableRows, useDatabase } from '../../support/database.js';
import { eventually } from '../../support/eventually.js';
import { clientOf, freePort } from '../../support/http.js';
import { INTERLEAVED, nestModule, startNest } from '../../support/nest.js';
import { redis } from '../../support/redis.js';
import { jitter, ORGS, seedTickets, Ticket, ticketsOf } from '../../support/schemas/tickets.js';

const db = useDatabase([Ticket], { seed: seedTickets, reset: true });

// A broker's channels are shared with all that use it.
const prefix = randomUUID();
const named = (pattern) => `${prefix}.${pattern}`;

@Injectable()
class QueryingGuard {
  @InjectScopeRepository(Ticket) tickets;

  canActivate() {
    return this.tickets.exists();
  }
}

@Controller()
class Messages {
  @InjectScopeRepository(Ticket) tickets;

  @MessagePattern(named('list')) async list(@Payload() { org }) {
    await jitter(org ?? 0);
    return ids(await this.tickets.find());
  }
  @MessagePattern(named('stream')) stream() {
    // In one answer, as NestJS 10 loses those that come while Redis takes an earlier one.
    return range(0, 2).pipe(
      concatMap(async () => ids(await this.tickets.find())),
      toArray(),
    );
  }
  @MessagePattern(named('context')) context() {
    return { context: getContext() };
  }
  @MessagePattern(named('page')) page() {
    return this.tickets.paginate({ limit: 0 });
  }
  @MessagePattern(named('fault')) fault() {
    return this.tickets.scoped('secretName').find();
  }
  @MessagePattern(named('guarded')) @UseGuards(QueryingGuard) guarded() {
    return 'passed';
  }
  @MessagePattern(named('everyone')) @WithoutScopes(['tenant']) everyone() {
    return this.tickets.count();
  }
  @EventPattern(named('add')) async add(@Payload() { id }) {
    await this.tickets.insert({ id, title: 'new' });
  }
}

@Controller()
class Routes {
  @InjectScopeRepository(Ticket) tickets;

  @Get('tickets') async list() {
    return ids(await this.tickets.find());
  }
}

const byPayload = {
  rpc: async (data) => {
    await jitter(data.org ?? 0);
    return { orgId: data.org };
  },
};

async function connect(transport) {
  const client = ClientProxyFactory.create(transport);
  await client.connect();
  onTestFinished(() => client.close());
  return {
    send: (pattern, data) =>
      lastValueFrom(client.send(named(pattern), data)).catch((error) => error),
    emit: (pattern, data) => lastValueFrom(client.emit(named(pattern), data), { defaultValue: 0 }),
  };
}

const TRANSPORTS = {
  TCP: async () => ({
    transport: Transport.TCP,
    options: { host: '127.0.0.1', port: await freePort() },
  }),
  Redis: redis && (() => ({ transport: Transport.REDIS, options: redis })),
};

const APPS = {
  async 'a microservice'(options, transport) {
    const { module, logger, log } = await nestModule(db, options, { controllers: [Messages] });
    const app = module.createNestMicroservice({ ...transport, logger });
    onTestFinished(() => app.close());
    await app.listen();
    return { log };
  },
  'a hybrid app': (options, transport) =>
    startNest(db, options, {
      controllers: [Messages, Routes],
      prepare(app) {
        app.connectMicroservice(transport);
        return app.startAllMicroservices();
      },
    }),
};

describe.each(
  Object.keys(TRANSPORTS).flatMap((name) => Object.keys(APPS).map((app) => [app, name])),
)('%s on %s', (app, name) => {
  const it = test.skipIf(!TRANSPORTS[name]);

  async function start(options, within = (body) => body()) {
    const transport = await TRANSPORTS[name]();
    const started = await within(() => APPS[app](options, transport));
    return { ...started, ...(await connect(transport)) };
  }

  it('gives each message, event and observable its own tenant', async () => {
    const rpc = vi.fn(byPayload.rpc);
    const { send, emit } = await start({ rpc });
    expect(await Promise.all(INTERLEAVED.map((org) => send('list', { org })))).toEqual(
      INTERLEAVED.map(ticketsOf),
    );
    expect(rpc).toHaveBeenCalledTimes(INTERLEAVED.length);
    expect(await Promise.all(ORGS.map((org) => send('stream', { org })))).toEqual(
      ORGS.map((org) => [ticketsOf(org), ticketsOf(org)]),
    );
    expect(await send('everyone', {})).toBe(15);

    await Promise.all(ORGS.map((org) => emit('add', { org, id: 100 + org })));
    await eventually(async () =>
      expect((await tableRows(db.source, 'ticket', 'id', 'orgId')).slice(-5)).toEqual(
        ORGS.map((org) => [100 + org, org]),
      ),
    );
  });

  it('answers with RpcExceptions, and logs a missing tenant', async () => {
    const { send, emit, log } = await start(byPayload);
    expect(await send('page', { org: 1 })).toMatchObject({
      status: 'error',
      statusCode: 400,
      code: 'INVALID_PAGINATION',
    });
    expect(await send('list', {})).toEqual({
      status: 'error',
      statusCode: 403,
      code: 'MISSING_TENANT',
      message: 'This request belongs to no tenant.',
    });
    expect(await send('fault', { org: 1 })).toMatchObject({ message: 'Internal server error' });
    await emit('add', { id: 100 });
    for (const text of ['Messages.list was refused', 'Messages.add was refused', 'secretName'])
      await eventually(() => expect(log.join()).toContain(text));
  });

  it.each([
    ['a tenant', (body) => runWithContext({ orgId: 5 }, body)],
    ['lifted scopes', (body) => withoutScopes(['tenant'], body)],
  ])('inherits not %s from its start, and never calls `context`', async (_, within) => {
    const context = vi.fn((req) => ({ orgId: req.user?.orgId }));
    const { send } = await start({ context }, within);
    const payload = { user: { orgId: 1 }, headers: {} };
    expect(await send('context', payload)).toEqual({ context: {} });
    for (const pattern of ['list', 'guarded'])
      expect(await send(pattern, payload)).toMatchObject({ code: 'MISSING_TENANT' });
    expect(context).not.toHaveBeenCalled();
  });
});

test('a hybrid app that inherits its settings asks once for each message, and serves its routes too', async () => {
  const transport = await TRANSPORTS.TCP();
  const rpc = vi.fn(byPayload.rpc);
  const { url } = await startNest(
    db,
    { rpc, context: (req) => ({ orgId: req.headers['x-org'] }) },
    {
      controllers: [Messages, Routes],
      prepare(app) {
        app.connectMicroservice(transport, { inheritAppConfig: true });
        return app.startAllMicroservices();
      },
    },
  );
  const { send } = await connect(transport);
  expect(await send('list', { org: 1 })).toEqual(ticketsOf(1));
  expect((await clientOf(url)('/tickets', { org: 2 })).body).toEqual(ticketsOf(2));
  expect(rpc).toHaveBeenCalledOnce();
});

test("an answer arrives as the tenant that asked, and not as the one that opened the client's connection", async () => {
  const transport = await TRANSPORTS.TCP();
  await APPS['a microservice'](byPayload, transport);
  const client = ClientProxyFactory.create(transport);
  onTestFinished(() => client.close());
  const own = async () => ids(await db.source.manager.find(Ticket));
  const ask = (org) =>
    runWithContext({ orgId: org }, () =>
      lastValueFrom(client.send(named('list'), { org }).pipe(concatMap(own))),
    );
  expect([await ask(1), await ask(2)]).toEqual([ticketsOf(1), ticketsOf(2)]);
});

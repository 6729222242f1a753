import { Injectable, UseGuards } from '@nestjs/common';
import { MessageBody, SubscribeMessage, WebSocketGateway } from '@nestjs/websockets';
import { io } from 'socket.io-client';
import { getContext, runWithContext, withoutScopes } from 'typeorm-scopekit';
import { InjectScopeRepository, WithoutScopes } from 'typeorm-scopekit/nestjs';
import { describe, expect, onTestFinished, test, vi } from 'vitest';
import { ids, useDatabase } from '../../support/database.js';
import { freePort } from '../../support/http.js';
import { INTERLEAVED, startNest } from '../../support/nest.js';
import { jitter, ORGS, seedTickets, Ticket, ticketsOf } from '../../support/schemas/tickets.js';

const db = useDatabase([Ticket], { seed: seedTickets });

@Injectable()
class AuthGuard {
  async canActivate(host) {
    const client = host.switchToWs().getClient();
    await jitter(client.handshake.auth.org ?? 0);
    client.data.orgId = client.handshake.auth.org;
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

const bySocket = { ws: (client) => ({ orgId: client.data.orgId }) };

describe.each([
  ["the app's port", () => undefined],
  ['a port of its own', freePort],
])('a gateway on %s', (_, portOf) => {
  async function start(options, within = (body) => body()) {
    const port = await portOf();
    const connections = [];

    @UseGuards(AuthGuard)
    @WebSocketGateway(port)
    class Gateway {
      @InjectScopeRepository(Ticket) tickets;

      handleConnection() {
        connections.push(getContext());
      }
      @SubscribeMessage('list') async list(@MessageBody() { pause = 0 }) {
        await jitter(pause);
        return ids(await this.tickets.find());
      }
      @SubscribeMessage('page') page() {
        return this.tickets.paginate({ limit: 0 });
      }
      @SubscribeMessage('fault') fault() {
        return this.tickets.scoped('secretName').find();
      }
      @SubscribeMessage('guarded') @UseGuards(QueryingGuard) guarded() {
        return 'passed';
      }
      @WithoutScopes(['tenant']) @SubscribeMessage('everyone') everyone() {
        return this.tickets.count();
      }
    }

    const { url, log } = await within(() => startNest(db, options, { providers: [Gateway] }));
    const connect = (org) => {
      const socket = io(port ? `http://127.0.0.1:${port}` : url, {
        auth: { org },
        transports: ['websocket'],
        forceNew: true,
      });
      onTestFinished(() => socket.close());
      // The answer, or else the exception.
      return (event, data = {}) =>
        new Promise((resolve) => {
          socket.off('exception').once('exception', resolve).emit(event, data, resolve);
        });
    };
    return { connect, log, connections };
  }

  test('gives each message the tenant that a guard set', async () => {
    const ws = vi.fn(bySocket.ws);
    const { connect } = await start({ ws });
    const clients = new Map(ORGS.map((org) => [org, connect(org)]));
    expect(
      await Promise.all(INTERLEAVED.map((org, pause) => clients.get(org)('list', { pause }))),
    ).toEqual(INTERLEAVED.map(ticketsOf));
    expect(ws).toHaveBeenCalledTimes(INTERLEAVED.length);
    expect(await clients.get(1)('everyone')).toBe(15);
    expect(await clients.get(1)('list')).toEqual(ticketsOf(1));
  });

  test('hands no message the tenant of the one before it on that socket', async () => {
    const { connect } = await start({ ws: (_, data) => data.as && { orgId: data.as } });
    const send = connect();
    expect(await send('list', { as: 2 })).toEqual(ticketsOf(2));
    expect(await send('list')).toMatchObject({ code: 'MISSING_TENANT' });
    expect(await send('list', { as: 3 })).toEqual(ticketsOf(3));
  });

  test('answers with WsExceptions, and logs a missing tenant', async () => {
    const { connect, log } = await start(bySocket);
    expect(await connect(1)('page')).toMatchObject({ statusCode: 400, code: 'INVALID_PAGINATION' });
    expect(await connect()('list')).toEqual({
      status: 'error',
      statusCode: 403,
      code: 'MISSING_TENANT',
      message: 'This request belongs to no tenant.',
    });
    expect(await connect(1)('fault')).toMatchObject({ message: 'Internal server error' });
    expect(log.join()).toContain('Gateway.list was refused with 403 MISSING_TENANT');
  });

  test.each([
    ['a tenant', (body) => runWithContext({ orgId: 5 }, body)],
    ['lifted scopes', (body) => withoutScopes(['tenant'], body)],
  ])('inherits not %s from its start, and never calls `context`', async (_, within) => {
    const context = vi.fn((req) => ({ orgId: req.data.orgId }));
    const { connect, connections } = await start({ context }, within);
    const send = connect(1);
    for (const event of ['list', 'guarded'])
      expect(await send(event)).toMatchObject({ code: 'MISSING_TENANT' });
    expect(connections).toEqual([{}]);
    expect(context).not.toHaveBeenCalled();
  });
});

import { setTimeout } from 'node:timers/promises';
import connect from 'connect';
import express from 'express';
import express4 from 'express-4';
import {
  contextMiddleware,
  getContext,
  runWithContext,
  scopeRepository,
  withoutScopes,
} from 'typeorm-scopekit';
import { paginateQuery } from 'typeorm-scopekit/query';
import { describe, expect, test } from 'vitest';
import { ids, idsInOrder, useDatabase } from './support/database.js';
import { serve } from './support/http.js';
import {
  jitter,
  ORGS,
  seedTickets,
  Ticket,
  ticketRules,
  ticketsOf,
} from './support/schemas/tickets.js';

const db = useDatabase([Ticket], { seed: seedTickets });
const tickets = () => scopeRepository(db.source, Ticket);
const byHeader = contextMiddleware((req) =>
  req.headers['x-org'] ? { orgId: req.headers['x-org'] } : undefined,
);

function listTickets(req, res) {
  tickets()
    .find()
    .then(ids, (error) => error.code)
    .then((result) => {
      res.setHeader('content-type', 'application/json');
      res.end(JSON.stringify(result));
    });
}

describe.each([
  ['Express 5', express],
  ['Express 4', express4],
])('%s', (_, framework) => {
  function listApp() {
    const app = framework().use(byHeader).use(framework.json());
    return app.all('/tickets', (req, res, next) => {
      jitter(Number(req.headers['x-org']))
        .then(() => paginateQuery(tickets(), req.query, ticketRules))
        .then((page) => res.json(page), next);
    });
  }

  test('concurrent requests each see their own tenant, after their bodies were parsed', async () => {
    const request = await serve(listApp());
    const orgs = Array.from({ length: 100 }, (_, index) => ORGS[index % ORGS.length]);
    const answers = await Promise.all(
      orgs.map((org) =>
        request('/tickets?filter[title][in][]=t1&filter[title][in][]=t3&sort=-id', {
          org,
          method: 'POST',
          json: { filler: 'x'.repeat(80_000) },
        }),
      ),
    );
    expect(answers.map(({ body }) => idsInOrder(body.items))).toEqual(
      orgs.map((org) => [org * 10 + 3, org * 10 + 1]),
    );
  });

  test("a filter does not reach another tenant, and the framework answers with an error's status", async () => {
    const request = await serve(listApp().set('env', 'test'));
    expect((await request('/tickets?orgId=2', { org: 1 })).body.items).toEqual([]);
    expect((await request('/tickets?id=1', { org: 1 })).status).toBe(400);
    expect((await request('/tickets', { org: '1 OR 1' })).status).toBe(400);
  });
});

test('the context survives a body parser that goes on from a stream event', async () => {
  const readBody = (req, res, next) => req.on('end', next).resume();
  const request = await serve(connect().use(byHeader).use(readBody).use(listTickets));
  async function* slowly() {
    yield Buffer.from('a');
    await setTimeout(30);
    yield Buffer.from('b');
  }
  const answers = await Promise.all(
    ORGS.map((org) => request('/', { org, method: 'POST', body: slowly(), duplex: 'half' })),
  );
  expect(answers.map(({ body }) => body)).toEqual(ORGS.map(ticketsOf));
});

test('a request inherits nothing from where the server was started, or from the one before', async () => {
  const start = () => serve(connect().use(byHeader).use(listTickets));
  for (const request of [
    await runWithContext({ orgId: 2 }, start),
    await withoutScopes(['tenant'], start),
  ]) {
    expect((await request('/', { org: 1 })).body).toEqual(ticketsOf(1));
    expect((await request('/')).body).toBe('MISSING_TENANT');
  }
});

test('several of them add up, and may be async', async () => {
  const second = contextMiddleware(async () => ({
    first: (await tickets().findOneBy({ title: 't1' })).id,
  }));
  const request = await serve(
    express().use(byHeader, second, (req, res) => res.json(getContext())),
  );
  expect((await request('/', { org: 3 })).body).toEqual({ orgId: '3', first: 31 });
});

test.each([
  ['throws', () => JSON.parse('{')],
  ['rejects with nothing', () => Promise.reject()],
  ['returns no object', () => 7],
])('the route is not reached if the function %s', async (_, context) => {
  const request = await serve(
    express()
      .set('env', 'test')
      .use(contextMiddleware(context), (req, res) => res.send('reached')),
  );
  expect((await request('/')).status).toBe(500);
});

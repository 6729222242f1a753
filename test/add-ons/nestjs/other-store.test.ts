import { Controller, Get, Inject, Injectable, UseGuards } from '@nestjs/common';
import { ClsModule, ClsService, ClsServiceManager } from 'nestjs-cls';
import { patchSelectQueryBuilder, runWithContext, withoutContext } from 'typeorm-scopekit';
import { InjectScopeRepository, WithoutScopes } from 'typeorm-scopekit/nestjs';
import { expect, test } from 'vitest';
import { ids, tableRows, useDatabase } from '../../support/database.js';
import { clientOf } from '../../support/http.js';
import { INTERLEAVED, startNest } from '../../support/nest.js';
import { jitter, seedTickets, Ticket, ticketsOf } from '../../support/schemas/tickets.js';

patchSelectQueryBuilder({ context: () => ClsServiceManager.getClsService().get() });

const db = useDatabase([Ticket], { seed: seedTickets, reset: true });

@Injectable()
class AuthGuard {
  @Inject(ClsService) cls;

  async canActivate(host) {
    const org = host.switchToHttp().getRequest().headers['x-org'];
    await jitter(Number(org ?? 0));
    this.cls.set('orgId', org);
    return true;
  }
}

@UseGuards(AuthGuard)
@Controller()
class Tickets {
  @Inject(ClsService) cls;
  @InjectScopeRepository(Ticket) tickets;

  async seen() {
    return this.tickets.find().then(ids, ({ code }) => code);
  }
  @Get('list') async list() {
    return ids(await this.tickets.find());
  }
  @Get('switch') async switch() {
    const before = await this.seen();
    this.cls.set('orgId', 4);
    await this.tickets.insert({ id: 99, title: 'new' });
    return [before, await this.seen(), await runWithContext({ orgId: 5 }, () => this.seen())];
  }
  @Get('hidden') hidden() {
    return withoutContext(() => Promise.all([this.seen(), this.cls.run(() => this.seen())]));
  }
  @Get('login') @WithoutScopes(['tenant']) async login() {
    const all = await this.tickets.count();
    this.cls.set('orgId', 3);
    return [all, await this.seen()];
  }
}

async function start() {
  const imports = [ClsModule.forRoot({ global: true, middleware: { mount: true } })];
  return clientOf((await startNest(db, {}, { imports, controllers: [Tickets] })).url);
}

test('each request has the tenant that its guard put into nestjs-cls', async () => {
  const request = await start();
  const answers = await Promise.all(INTERLEAVED.map((org) => request('/list', { org })));
  expect(answers.map(({ body }) => body)).toEqual(INTERLEAVED.map(ticketsOf));
  expect((await request('/list')).body.code).toBe('MISSING_TENANT');
});

test('a value set later in the request counts, and one of runWithContext wins', async () => {
  const request = await start();
  expect((await request('/switch', { org: 1 })).body).toEqual([
    ticketsOf(1),
    [...ticketsOf(4), 99],
    ticketsOf(5),
  ]);
  expect((await tableRows(db.source, 'ticket', 'id', 'orgId')).at(-1)).toEqual([99, 4]);
});

test('withoutContext hides the store, also from a run inside it', async () => {
  const request = await start();
  expect((await request('/hidden', { org: 1 })).body).toEqual(['MISSING_TENANT', 'MISSING_TENANT']);
});

test('a tenant that is stored while its scope is lifted puts the scope back', async () => {
  const request = await start();
  expect((await request('/login')).body).toEqual([15, ticketsOf(3)]);
});

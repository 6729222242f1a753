import { randomUUID } from 'node:crypto';
import { BullModule, getQueueToken, Processor, WorkerHost } from '@nestjs/bullmq';
import { Injectable } from '@nestjs/common';
import { Cron, ScheduleModule } from '@nestjs/schedule';
import { Queue, QueueEvents, Worker } from 'bullmq';
import { getContext, runWithContext, withoutContext, withoutScopes } from 'typeorm-scopekit';
import { InjectScopeRepository } from 'typeorm-scopekit/nestjs';
import { describe, expect, onTestFinished, test } from 'vitest';
import { ids, useDatabase } from '../../support/database.js';
import { eventually } from '../../support/eventually.js';
import { INTERLEAVED, startNest } from '../../support/nest.js';
import { redis as connection } from '../../support/redis.js';
import { jitter, ORGS, seedTickets, Ticket, ticketsOf } from '../../support/schemas/tickets.js';

// The recipes of docs/jobs.md.

const db = useDatabase([Ticket], { seed: seedTickets });

const enqueue = (queue) => queue.add('send', { orgId: getContext().orgId });
const asTenant = (orgId, body) => withoutContext(() => runWithContext({ orgId }, body));

const STARTS = [
  ['outside any context', (body) => body()],
  ['as a tenant', (body) => runWithContext({ orgId: 5 }, body)],
  ['without scopes', (body) => withoutScopes(['tenant'], body)],
];

describe.skipIf(!connection)('BullMQ', () => {
  /** Gives what a job returned, or why it failed. */
  async function outcomes(name) {
    const events = new QueueEvents(name, { connection });
    await events.waitUntilReady();
    onTestFinished(async () => {
      await events.close();
      const queue = new Queue(name, { connection });
      await queue.obliterate({ force: true });
      await queue.close();
    });
    return async (job) => (await job).waitUntilFinished(events).catch(({ message }) => message);
  }

  test.each(STARTS)(
    'a processor started %s runs a job as the tenant that queued it, and refuses one without',
    async (_, within) => {
      const name = randomUUID();
      const outcomeOf = await outcomes(name);

      @Processor(name, { concurrency: 8 })
      class Reports extends WorkerHost {
        @InjectScopeRepository(Ticket) tickets;

        process(job) {
          return asTenant(job.data.orgId, async () => {
            await jitter(Number(job.id));
            return ids(await this.tickets.find());
          });
        }
      }
      const { app } = await within(() =>
        startNest(
          db,
          {},
          {
            imports: [BullModule.forRoot({ connection }), BullModule.registerQueue({ name })],
            providers: [Reports],
          },
        ),
      );
      const queue = app.get(getQueueToken(name)).setMaxListeners(0);
      const jobs = INTERLEAVED.map((orgId) => runWithContext({ orgId }, () => enqueue(queue)));
      expect(await Promise.all(jobs.map(outcomeOf))).toEqual(INTERLEAVED.map(ticketsOf));
      expect(await outcomeOf(enqueue(queue))).toMatch(/Ticket.*"orgId"/);
    },
  );

  test("a worker made inside withoutContext inherits nothing, where another has the request's tenant", async () => {
    const seenBy = async (make) => {
      const name = randomUUID();
      const outcomeOf = await outcomes(name);
      const list = async () => ids(await db.source.manager.find(Ticket));
      const worker = runWithContext({ orgId: 2 }, () =>
        make(() => new Worker(name, list, { connection })),
      );
      const queue = new Queue(name, { connection });
      onTestFinished(() => Promise.all([worker.close(), queue.close()]));
      return outcomeOf(enqueue(queue));
    };
    expect(await seenBy((make) => make())).toEqual(ticketsOf(2));
    expect(await seenBy(withoutContext)).toMatch(/Ticket.*"orgId"/);
  });
});

test.each(STARTS)('a schedule started %s visits each tenant in turn', async (_, within) => {
  const rounds = [];

  @Injectable()
  class Digests {
    @InjectScopeRepository(Ticket) tickets;

    @Cron('* * * * * *')
    async send() {
      const round = [];
      for (const orgId of ORGS) round.push(ids(await asTenant(orgId, () => this.tickets.find())));
      rounds.push(round);
    }
  }
  await within(() =>
    startNest(db, {}, { imports: [ScheduleModule.forRoot()], providers: [Digests] }),
  );
  await eventually(() => expect(rounds[0]).toEqual(ORGS.map(ticketsOf)));
});

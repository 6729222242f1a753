import { Test } from '@nestjs/testing';
import { TypeOrmModule } from '@nestjs/typeorm';
import { ScopeModule } from 'typeorm-scopekit/nestjs';
import { onTestFinished } from 'vitest';
import { ORGS } from './schemas/tickets.js';

/** Each tenant many times, in turn. */
export const INTERLEAVED = Array.from({ length: 40 }, (_, index) => ORGS[index % ORGS.length]);

/** NestJS 10 says this of any module, when the machine is busy for 10 ms at the wrong moment. */
const SLOW_START = /^The module .* is taking .*ms to serialize/;

/** A module on a connection of its own to the test's database. `log` gets its warnings and errors. */
export async function nestModule(db, options, { imports = [], ...metadata }) {
  const log = [];
  const note = (message) => SLOW_START.test(message) || log.push(String(message));
  const logger = { log() {}, warn: note, error: note };
  const module = await Test.createTestingModule({
    imports: [
      TypeOrmModule.forRoot(db.options),
      ScopeModule.forRoot(options),
      ScopeModule.forFeature(db.options.entities),
      ...imports,
    ],
    ...metadata,
  })
    .setLogger(logger)
    .compile();
  return { module, logger, log };
}

/** The same as an app that listens until the test ends. */
export async function startNest(db, options, { adapter, prepare, ...metadata }) {
  const { module, logger, log } = await nestModule(db, options, metadata);
  const settings = { logger, forceCloseConnections: true };
  const app = adapter
    ? module.createNestApplication(adapter, settings)
    : module.createNestApplication(settings);
  onTestFinished(() => app.close());
  await prepare?.(app);
  await app.listen(0, '127.0.0.1');
  return { app, log, url: await app.getUrl() };
}

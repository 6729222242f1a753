import type { OnModuleInit } from '@nestjs/common';
import type { ApplicationConfig, HttpAdapterHost } from '@nestjs/core';
import { outsideRequests } from '../../scopes/index.js';
import { shared } from '../../shared-state.js';
import { isRecord } from '../../values.js';
import type { Method } from './methods.js';
import { optionalPackage } from './optional-packages.js';

// A server hands each request or message the context in which it was started, perhaps with the tenant of a start-up
// job, or with none enforced. Middleware, guards and filters run outside the interceptor, and would keep that.

const emptied = shared('emptiedStarters', () => new WeakSet<object>());

function startEmpty(starter: unknown, name: 'listen' | 'create'): void {
  if (!isRecord(starter) || typeof starter[name] !== 'function' || emptied.has(starter)) return;
  emptied.add(starter);
  const start = starter[name] as Method;
  starter[name] = (...args: unknown[]) => outsideRequests(() => start.apply(starter, args));
}

export class EmptyStart implements OnModuleInit {
  constructor(private readonly host: HttpAdapterHost) {}

  onModuleInit(): void {
    // A microservice has no adapter. Fastify's may start a further server, and a test may start the server itself.
    const adapter = this.host.httpAdapter as HttpAdapterHost['httpAdapter'] | undefined;
    for (const listener of [adapter, adapter?.getHttpServer()]) startEmpty(listener, 'listen');
  }
}

/** A gateway with a port of its own listens as soon as its adapter makes it. */
export function startGatewaysEmpty(config: ApplicationConfig): void {
  const adapterOf = config.getIoAdapter.bind(config);
  config.getIoAdapter = () => {
    const adapter = adapterOf();
    startEmpty(adapter, 'create');
    return adapter;
  };
}

/** No provider can reach a microservice's server, so this one is on the class. The app's hooks keep their context. */
export function startMicroservicesEmpty(): void {
  const prototype: unknown = optionalPackage('@nestjs/microservices')?.NestMicroservice.prototype;
  if (!isRecord(prototype) || emptied.has(prototype)) return;
  emptied.add(prototype);
  const listen = prototype.listen as Method;
  // NestJS 10 calls it `server`.
  prototype.listen = function (
    this: { serverInstance?: unknown; server?: unknown },
    ...args: unknown[]
  ) {
    startEmpty(this.serverInstance ?? this.server, 'listen');
    return listen.apply(this, args);
  };
}

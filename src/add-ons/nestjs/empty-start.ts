import type { OnModuleInit } from '@nestjs/common';
import type { HttpAdapterHost } from '@nestjs/core';
import { withoutContext } from '../../scopes/index.js';

interface Listener {
  listen?: (...args: unknown[]) => unknown;
}

/**
 * A server hands each request the context in which `listen()` was called, perhaps with the tenant of a start-up
 * job, or with none enforced. Middleware, guards and filters run outside the interceptor, and would keep that.
 */
export class EmptyStart implements OnModuleInit {
  constructor(private readonly host: HttpAdapterHost) {}

  onModuleInit(): void {
    // A microservice has no adapter. Fastify's may start a further server, and a test may start the server itself.
    const adapter = this.host.httpAdapter as HttpAdapterHost['httpAdapter'] | undefined;
    for (const listener of [adapter, adapter?.getHttpServer()] as (Listener | undefined)[]) {
      const listen = listener?.listen?.bind(listener);
      if (listener && listen) listener.listen = (...args) => withoutContext(() => listen(...args));
    }
  }
}

import type { CallHandler, ExecutionContext, NestInterceptor } from '@nestjs/common';
import type { Observable } from 'rxjs';
import { interceptGraphql } from './graphql/root-fields.js';
import { interceptHttp } from './http.js';
import { interceptMessage } from './messages.js';
import type { ScopeModuleOptions } from './options.js';

/** An interceptor and no middleware, as only that runs after the guards, which set `req.user`. */
export class ContextInterceptor implements NestInterceptor {
  constructor(private readonly options: ScopeModuleOptions) {}

  intercept(host: ExecutionContext, next: CallHandler): Observable<unknown> {
    const type = host.getType<string>();
    if (type === 'http') return interceptHttp(host, next, this.options.context);
    if (type === 'graphql') return interceptGraphql(host, next, this.options);
    if (type === 'rpc' || type === 'ws') return interceptMessage(host, next, type, this.options);
    return next.handle();
  }
}

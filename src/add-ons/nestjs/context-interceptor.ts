import { Readable } from 'node:stream';
import {
  type CallHandler,
  type ExecutionContext,
  type NestInterceptor,
  StreamableFile,
} from '@nestjs/common';
import { catchError, defer, mergeMap, Observable, tap, throwError } from 'rxjs';
import { type ContextValues, runInRequest } from '../../context-middleware.js';
import { asHttpException } from './http-errors.js';

// eslint-disable-next-line @typescript-eslint/no-explicit-any -- the request of Express or of Fastify, with what guards added
export type ContextOfRequest = (request: any) => ContextValues | PromiseLike<ContextValues>;

/** An interceptor and no middleware, as only that runs after the guards, which set `req.user`. */
export class ContextInterceptor implements NestInterceptor {
  constructor(private readonly contextOf: ContextOfRequest | undefined) {}

  intercept(host: ExecutionContext, next: CallHandler): Observable<unknown> {
    if (host.getType() !== 'http') return next.handle();
    const { contextOf } = this;
    return (contextOf ? inContext(host, next, contextOf) : next.handle()).pipe(
      // Here, so that an app's own filter for all errors finds an HttpException.
      catchError((error: unknown) => throwError(() => asHttpException(error))),
    );
  }
}

function inContext(
  host: ExecutionContext,
  next: CallHandler,
  contextOf: ContextOfRequest,
): Observable<unknown> {
  const http = host.switchToHttp();
  const request = http.getRequest<{ raw?: object }>();
  const response = http.getResponse<{ raw?: object }>();
  // Fastify wraps Node's own objects, which are what a middleware gets.
  const run = <T>(values: ContextValues, body: () => T): T =>
    runInRequest(request.raw ?? request, response.raw ?? response, values, body);

  return defer(async () => run(undefined, () => contextOf(request))).pipe(
    mergeMap(
      (values) =>
        new Observable((subscriber) => run(values, () => next.handle().subscribe(subscriber))),
    ),
    // Nest sends a returned stream after the interceptors, and so outside the context.
    tap((result) => {
      const stream = result instanceof StreamableFile ? result.getStream() : result;
      if (!(stream instanceof Readable)) return;
      const read = stream._read.bind(stream);
      stream._read = (size) => {
        run(undefined, () => {
          read(size);
        });
      };
    }),
  );
}

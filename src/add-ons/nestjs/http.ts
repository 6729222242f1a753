import type { CallHandler, ExecutionContext } from '@nestjs/common';
import { catchError, type Observable, tap, throwError } from 'rxjs';
import { runInRequest } from '../../context-middleware.js';
import { OUTERMOST } from '../../context.js';
import { isRecord } from '../../values.js';
import { handleWith, runningIn, type RunWith } from './handling.js';
import { bindStream } from './lazy-results.js';
import type { ContextOfRequest } from './options.js';
import { asHttpException } from './refusals.js';

/** A package that brings its own transport gets the type `http` unless it names another, with a payload as the request. */
const isResponse = (response: unknown): boolean =>
  isRecord(response) && (typeof response.end === 'function' || typeof response.send === 'function');

export function interceptHttp(
  host: ExecutionContext,
  next: CallHandler,
  contextOf: ContextOfRequest | undefined,
): Observable<unknown> {
  if (!isResponse(host.switchToHttp().getResponse()))
    return contextOf ? handleWith(next, () => undefined, runningIn(OUTERMOST)) : next.handle();
  return (contextOf ? inContext(host, next, contextOf) : next.handle()).pipe(
    // Here, so that an app's own filter for all errors finds an HttpException.
    catchError((error: unknown) => throwError(() => asHttpException(error, host))),
  );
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
  const run: RunWith = (values, body) =>
    runInRequest(request.raw ?? request, response.raw ?? response, values, body);

  return handleWith(next, () => contextOf(request), run).pipe(
    tap((result) => {
      bindStream(result, (read) => run(undefined, read));
    }),
  );
}

import type { CallHandler, ExecutionContext } from '@nestjs/common';
import { lastValueFrom, defer, type Observable } from 'rxjs';
import { currentFrame, OUTERMOST, ownFrame } from '../../../context.js';
import { isRecord } from '../../../values.js';
import { handleWith, runningIn } from '../handling.js';
import type { ScopeModuleOptions, Values } from '../options.js';
import { frameOf, type Info, isSubscription, newFrameFor } from './operations.js';

/** Over a WebSocket, `req` is the connection with whatever its client sent, or the request that opened it. */
function httpRequestOf(gqlContext: unknown, info: Info): unknown {
  if (!isRecord(gqlContext) || isSubscription(info)) return undefined;
  const request: unknown = gqlContext.req ?? gqlContext.request;
  const raw: unknown = isRecord(request) ? (request.raw ?? request) : undefined;
  if (!isRecord(raw) || typeof raw.on !== 'function' || !isRecord(raw.headers)) return undefined;
  return /websocket/i.test(String(raw.headers.upgrade)) ? undefined : request;
}

function handleRoot(
  gqlContext: unknown,
  info: Info,
  next: CallHandler,
  { graphql, context }: ScopeModuleOptions,
): Observable<unknown> {
  const request = httpRequestOf(gqlContext, info);
  const valuesOf = (): Values =>
    graphql ? graphql(gqlContext) : request ? context?.(request) : undefined;
  // A request has started empty, and a middleware may have added to that.
  return handleWith(next, valuesOf, runningIn(request ? ownFrame() : OUTERMOST), () => {
    // The events of a subscription come when the other store has long moved on.
    if (isSubscription(info)) frameOf(gqlContext, info)?.settle(currentFrame());
    else newFrameFor(gqlContext, info).settle(ownFrame());
  });
}

export function interceptGraphql(
  host: ExecutionContext,
  next: CallHandler,
  options: ScopeModuleOptions,
): Observable<unknown> {
  // The resolver of a reference has no arguments between its object and these.
  const [gqlContext, info] = host.getArgs<unknown[]>().slice(-2) as [unknown, Info | undefined];
  if (!info?.path || (info.path.prev && frameOf(gqlContext, info))) return next.handle();
  return handleRoot(gqlContext, info, next, options);
}

/** For a root field that is not one of Nest's, and so meets no interceptor. */
export function resolveAsRoot(
  gqlContext: unknown,
  info: Info,
  resolve: () => unknown,
  options: ScopeModuleOptions,
): Promise<unknown> {
  const next = { handle: () => defer(async () => await resolve()) };
  return lastValueFrom(handleRoot(gqlContext, info, next, options));
}

import type { CallHandler, ExecutionContext } from '@nestjs/common';
import { lastValueFrom, defer, type Observable } from 'rxjs';
import { currentFrame, getContext, OUTERMOST, ownFrame } from '../../../context.js';
import { hasOtherStore } from '../../../other-store.js';
import { isRecord } from '../../../values.js';
import { handleWith, runningIn } from '../handling.js';
import type { ScopeModuleOptions, Values } from '../options.js';
import { logger } from '../refusals.js';
import { frameOf, type Info, isSubscription, newFrameFor } from './operations.js';

/** Over a WebSocket, `req` is the connection with whatever its client sent, or the request that opened it. */
function httpRequestOf(gqlContext: unknown, info: Info): unknown {
  if (!isRecord(gqlContext) || isSubscription(info)) return undefined;
  const request: unknown = gqlContext.req ?? gqlContext.request;
  const raw: unknown = isRecord(request) ? (request.raw ?? request) : undefined;
  if (!isRecord(raw) || typeof raw.on !== 'function' || !isRecord(raw.headers)) return undefined;
  return /websocket/i.test(String(raw.headers.upgrade)) ? undefined : request;
}

/** The fields that each app has been warned of. */
const warned = new WeakMap<ScopeModuleOptions, Set<string>>();

/** Nest takes an error in a subscription's filter for "no", so the refusals themselves reach no log. */
function warnOfNoContext({ fieldName }: Info, options: ScopeModuleOptions): void {
  const fields = warned.get(options) ?? new Set();
  if (Object.keys(getContext()).length > 0 || fields.has(fieldName)) return;
  warned.set(options, fields.add(fieldName));
  logger.warn(
    `Subscription.${fieldName} runs in an empty context, so its queries on a tenant's rows are refused. Give ScopeModule the option "graphql".`,
  );
}

function handleRoot(
  gqlContext: unknown,
  info: Info,
  next: CallHandler,
  options: ScopeModuleOptions,
): Observable<unknown> {
  const { graphql, context } = options;
  const request = httpRequestOf(gqlContext, info);
  const valuesOf = (): Values =>
    graphql ? graphql(gqlContext) : request ? context?.(request) : undefined;
  // A request has started empty, and a middleware may have added to that.
  return handleWith(next, valuesOf, runningIn(request ? ownFrame() : OUTERMOST), () => {
    // The events of a subscription come when the other store has long moved on.
    if (isSubscription(info)) frameOf(gqlContext, info)?.settle(currentFrame());
    else newFrameFor(gqlContext, info).settle(ownFrame());
    if (isSubscription(info) && !graphql && (context ?? hasOtherStore()))
      warnOfNoContext(info, options);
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

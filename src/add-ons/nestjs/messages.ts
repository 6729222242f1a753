import type { CallHandler, CanActivate, ExecutionContext } from '@nestjs/common';
import { catchError, type Observable, throwError } from 'rxjs';
import { OUTERMOST, ownFrame } from '../../context.js';
import { ScopekitError } from '../../errors.js';
import { handleWith, runningIn } from './handling.js';
import type { ScopeModuleOptions, Values } from './options.js';
import { asMessageException, logger } from './refusals.js';

// A message is known by its list of arguments, which Nest hands to each guard and interceptor.
const arrivedEmpty = new WeakSet<object>();
const intercepted = new WeakSet<object>();

/** Runs before all interceptors, and so tells what a message inherited from what one of the app's has set. */
export class ArrivalGuard implements CanActivate {
  canActivate(host: ExecutionContext): boolean {
    const { context, lifts, lifted } = ownFrame();
    if (Object.keys(context).length === 0 && lifts === 'none' && lifted.size === 0)
      arrivedEmpty.add(host.getArgs());
    return true;
  }
}

/** `PatternHandler.EVENT` of `@nestjs/microservices`. */
const isEvent = (host: ExecutionContext): boolean =>
  Reflect.getMetadata('microservices:handler_type', host.getHandler()) === 2;

export function interceptMessage(
  host: ExecutionContext,
  next: CallHandler,
  type: 'rpc' | 'ws',
  options: ScopeModuleOptions,
): Observable<unknown> {
  const args = host.getArgs<unknown[]>();
  // The interceptor is global, and also on the class for where Nest runs no global one.
  if (intercepted.has(args)) return next.handle();
  intercepted.add(args);

  const valuesOf = (): Values => options[type]?.(args[0], args[1]);
  const start = arrivedEmpty.has(args) ? ownFrame() : OUTERMOST;
  const place = `${host.getClass().name}.${host.getHandler().name}`;
  return handleWith(next, valuesOf, runningIn(start)).pipe(
    catchError((error: unknown) => {
      // Nobody waits for the answer to an event.
      if (isEvent(host) && error instanceof ScopekitError && error.status)
        logger.warn(`${place} was refused with ${error.code}. ${error.message}`);
      return throwError(() => asMessageException(error, type, place));
    }),
  );
}

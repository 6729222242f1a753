import type { CallHandler } from '@nestjs/common';
import { defer, mergeMap, Observable } from 'rxjs';
import type { ContextValues } from '../../context-middleware.js';
import { type Frame, runInFrame, runWithContext } from '../../context.js';
import type { Values } from './options.js';

export type RunWith = <T>(values: ContextValues, body: () => T) => T;

/** Asks the app for the values, and then runs the rest of the interceptors, the pipes and the handler with them. */
export function handleWith(
  next: CallHandler,
  valuesOf: () => Values,
  run: RunWith,
  onEntering?: () => void,
): Observable<unknown> {
  return defer(async () => run(undefined, valuesOf)).pipe(
    mergeMap(
      (values) =>
        new Observable((subscriber) =>
          run(values, () => {
            onEntering?.();
            return next.handle().subscribe(subscriber);
          }),
        ),
    ),
  );
}

/** Adds the values to a frame, whichever frame the caller is in. */
export const runningIn =
  (frame: Frame): RunWith =>
  (values, body) =>
    runInFrame(frame, () => runWithContext(values ?? {}, body));

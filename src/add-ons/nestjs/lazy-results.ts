import { AsyncResource } from 'node:async_hooks';
import { Readable } from 'node:stream';
import { StreamableFile } from '@nestjs/common';
import { Observable } from 'rxjs';

export type Run = <T>(body: () => T) => T;

/** A stream is read after the call that returned it, and so outside its context. */
export function bindStream(result: unknown, run: Run): void {
  const stream = result instanceof StreamableFile ? result.getStream() : result;
  if (!(stream instanceof Readable)) return;
  const read = stream._read.bind(stream);
  stream._read = (size) => {
    run(() => {
      read(size);
    });
  };
}

/** The body of a generator runs in the context of whoever resumes it. */
export function boundSteps(iterator: object, run: Run): Record<string, unknown> {
  const steps = ['next', 'return', 'throw'].flatMap((name): [string, unknown][] => {
    const step: unknown = Reflect.get(iterator, name);
    if (typeof step !== 'function') return [];
    return [[name, (...args: unknown[]) => run((): unknown => step.apply(iterator, args))]];
  });
  return Object.fromEntries(steps);
}

/** Subscribes by `run`, and tells each listener in the async context in which it subscribed. */
export function heardByListener<T>(
  source: Observable<T>,
  run: Run = (body) => body(),
): Observable<T> {
  return new Observable((subscriber) => {
    const listener = new AsyncResource('typeorm-scopekit');
    const observer = {
      next: listener.bind(subscriber.next.bind(subscriber)),
      error: listener.bind(subscriber.error.bind(subscriber)),
      complete: listener.bind(subscriber.complete.bind(subscriber)),
    };
    return run(() => source.subscribe(observer));
  });
}

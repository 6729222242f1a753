import { Readable } from 'node:stream';
import { StreamableFile } from '@nestjs/common';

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

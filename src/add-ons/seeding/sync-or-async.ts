import { ScopekitError } from '../../errors.js';

/** Work that yields each promise that it waits for, so the same code can run with or without waiting. */
export type Steps<Result> = Generator<PromiseLike<unknown>, Result, unknown>;

export function* settled(value: unknown): Steps<unknown> {
  const isPromise =
    typeof (value as Partial<PromiseLike<unknown>> | null | undefined)?.then === 'function';
  return isPromise ? yield value as PromiseLike<unknown> : value;
}

export async function runWaiting<Result>(steps: Steps<Result>): Promise<Result> {
  let step = steps.next();
  while (!step.done) step = steps.next(await step.value);
  return step.value;
}

export function runAtOnce<Result>(steps: Steps<Result>, entityName: string): Result {
  const step = steps.next();
  if (step.done) return step.value;
  // The refusal is the error to report.
  Promise.resolve(step.value).catch(() => undefined);
  throw new ScopekitError(
    'INVALID_ARGUMENT',
    `forEntity(${entityName}).create() cannot wait for an async value. Use factory(${entityName})().make(), or persist().`,
  );
}

/** More than lie between the app's call and our deepest refusal. V8 keeps ten unless told. */
const FRAMES = 100;

/** Runs `make` while a new error gets a stack that is long enough to reach the app. */
export function withLongStack<T>(make: () => T): T {
  const limit = Error.stackTraceLimit;
  // Not assigned, which would throw under --frozen-intrinsics.
  Reflect.set(Error, 'stackTraceLimit', Math.max(limit, FRAMES));
  try {
    return make();
  } finally {
    Reflect.set(Error, 'stackTraceLimit', limit);
  }
}

/** The lines of a stack that name a function and its place, innermost first. */
export function framesOf({ stack }: { readonly stack?: unknown }): string[] {
  return typeof stack === 'string' ? stack.split('\n').filter((line) => /^\s+at /.test(line)) : [];
}

/** The running functions, and those that await them. */
export function currentFrames(): string[] {
  const holder = {};
  withLongStack(() => {
    Error.captureStackTrace(holder, currentFrames);
  });
  return framesOf(holder);
}

/** Continues an error's stack with those of `frames` that it lacks. */
export function extendStack(error: Error, frames: readonly string[]): void {
  const known = new Set(framesOf(error));
  const added = [...new Set(frames)].filter((frame) => !known.has(frame));
  if (typeof error.stack === 'string') error.stack = [error.stack, ...added].join('\n');
}

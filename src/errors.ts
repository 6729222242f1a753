import { currentFrames, extendStack, withLongStack } from './stack-traces.js';

/** The stable codes of {@link ScopekitError}. `docs/errors.md` explains each. */
export type ScopekitErrorCode =
  | 'AMBIGUOUS_NULL'
  | 'ASYNC_SCOPE'
  | 'CIRCULAR_DEPENDENCY'
  | 'DATABASE_EXISTS'
  | 'EMPTY_CRITERIA'
  | 'HAS_LIVE_CHILDREN'
  | 'HISTORY_UNAVAILABLE'
  | 'INVALID_ARGUMENT'
  | 'INVALID_CURSOR'
  | 'INVALID_DECLARATION'
  | 'INVALID_PAGINATION'
  | 'INVALID_QUERY'
  | 'INVALID_TENANT'
  | 'MISSING_DATABASE'
  | 'MISSING_SCOPE_PARAMETERS'
  | 'MISSING_SETUP'
  | 'MISSING_TENANT'
  | 'NOT_SOFT_DELETABLE'
  | 'OUT_OF_SCOPE'
  | 'PARENT_DELETED'
  | 'RESTORE_CONFLICT'
  | 'UNDEFINED_IN_SCOPE'
  | 'UNKNOWN_RELATION'
  | 'UNKNOWN_SCOPE'
  | 'UNSUPPORTED_DATABASE'
  | 'UNSUPPORTED_QUERY'
  | 'UNSUPPORTED_SCOPE'
  | 'UNSUPPORTED_TYPEORM';

const BRAND = Symbol.for('typeorm-scopekit.error');

/**
 * Every error that this package throws.
 *
 * @example
 * if (error instanceof ScopekitError && error.status) response.status(error.status);
 */
export class ScopekitError extends Error {
  override readonly name = 'ScopekitError';
  readonly code: ScopekitErrorCode;
  /** The HTTP status to answer with. Set only when a request's input caused the error. */
  declare readonly status?: number;

  constructor(
    code: ScopekitErrorCode,
    message: string,
    options: { status?: number; cause?: unknown } = {},
  ) {
    super(message, options);
    this.code = code;
    if (options.status !== undefined) this.status = options.status;
    Object.defineProperty(this, BRAND, { value: true });
    // Our own frames and TypeORM's would fill the stack, and leave out the app's.
    withLongStack(() => {
      Error.captureStackTrace(this, new.target);
    });
  }

  /** Holds across the ESM and the CommonJS build, which each have their own copy of the class. */
  static override [Symbol.hasInstance](value: unknown): boolean {
    if (this !== ScopekitError) return Function.prototype[Symbol.hasInstance].call(this, value);
    return typeof value === 'object' && value !== null && BRAND in value;
  }
}

export function invalidArgument(call: string, expected: string, value: unknown): ScopekitError {
  return new ScopekitError('INVALID_ARGUMENT', `${call} takes ${expected}, not ${show(value)}.`);
}

export function missingSetup(message: string, cause?: unknown): ScopekitError {
  return new ScopekitError('MISSING_SETUP', message, cause === undefined ? {} : { cause });
}

/** `names` go round once. */
export function circularDependency(
  what: string,
  names: readonly string[],
  remedy: string,
): ScopekitError {
  const circle = [...names, names[0]].join(' → ');
  return new ScopekitError('CIRCULAR_DEPENDENCY', `${what} in a circle: ${circle}. ${remedy}`);
}

/** A short description of a value for a message. It never prints the contents of an object. */
export function show(value: unknown): string {
  if (typeof value === 'string') {
    return JSON.stringify(value.length > 60 ? `${value.slice(0, 60)}…` : value);
  }
  if (typeof value === 'function') return 'a function';
  if (Array.isArray(value)) return 'a list';
  return typeof value === 'object' && value !== null ? 'an object' : String(value);
}

/** For a `catch`: continues a refusal's stack with the functions that await it from here on. */
export function rethrowWithCallers(error: unknown, callers: readonly string[] = []): never {
  if (error instanceof ScopekitError) extendStack(error, [...callers, ...currentFrames()]);
  throw error;
}

import { types } from 'node:util';
import { isObservable } from 'rxjs';
import { currentFrame, type Frame, ownFrame, runInFrame } from '../../context.js';
import { invalidArgument, ScopekitError } from '../../errors.js';
import { withoutScopes } from '../../scopes/index.js';
import { isRecord } from '../../values.js';
import { bindStream, boundSteps, heardByListener, type Run } from './lazy-results.js';
import { type Method, methodsOf } from './methods.js';

/** What the method returned may start its work later. Whoever listens to it stays in their own context. */
function boundResult(result: unknown, run: Run): unknown {
  if (types.isPromise(result)) return result.then((value) => boundResult(value, run));
  if (types.isGeneratorObject(result)) return Object.assign(result, boundSteps(result, run));
  bindStream(result, run);
  // A subject runs nothing for its subscribers, and must stay what it is.
  if (!isObservable(result) || 'next' in result) return result;
  return heardByListener(result, run);
}

/** A middleware's `next` and an interceptor's `handle` run the rest of the request, for which nothing is lifted. */
function keepingScopes(
  name: unknown,
  args: unknown[],
  { lifts, lifted, watches }: Frame,
): unknown[] {
  const run: Run = (body) => runInFrame({ lifts, lifted, watches }, body);
  const next = args.at(-1);
  if (name === 'use' && args.length === 3 && typeof next === 'function')
    return args.with(2, (...given: unknown[]) =>
      run((): unknown => next.call(undefined, ...given)),
    );
  if (
    name === 'intercept' &&
    args.length === 2 &&
    isRecord(next) &&
    typeof next.handle === 'function'
  )
    return args.with(1, {
      handle: () =>
        boundResult(
          run(() => (next.handle as Method).call(next)),
          run,
        ),
    });
  return args;
}

function lifting(name: unknown, method: Method, names: readonly string[] | undefined): Method {
  function wrapper(this: unknown, ...given: unknown[]): unknown {
    const args = keepingScopes(name, given, ownFrame());
    const call = (): unknown => {
      const frame = currentFrame();
      return boundResult(method.apply(this, args), (body) => runInFrame(frame, body));
    };
    return names ? withoutScopes(names, call) : withoutScopes(call);
  }
  // Nest's decorators note all on the function itself, and those below this one have done so.
  for (const key of Reflect.getOwnMetadataKeys(method) as unknown[])
    Reflect.defineMetadata(key, Reflect.getOwnMetadata(key, method), wrapper);
  return Object.defineProperties(wrapper, {
    name: { value: method.name },
    length: { value: method.length },
  });
}

/**
 * Runs a method, or each method of a class, as `withoutScopes` runs its body.
 *
 * @example
 * \@WithoutScopes(['tenant'])
 * \@Post('login')
 * login(\@Body() { email }: Login) { return this.users.findOneBy({ email }); }
 */
export function WithoutScopes(names?: readonly string[]): ClassDecorator & MethodDecorator {
  const given: unknown = names;
  if (
    given !== undefined &&
    !(Array.isArray(given) && given.every((name) => typeof name === 'string'))
  )
    throw invalidArgument('@WithoutScopes()', 'a list of names', given);

  return (target: object, key?: string | symbol, descriptor?: PropertyDescriptor): void => {
    if (key === undefined) {
      for (const [name, method] of methodsOf(target)) {
        const value = lifting(name, method, names);
        Object.defineProperty(Reflect.get(target, 'prototype'), name, {
          value,
          writable: true,
          configurable: true,
        });
      }
    } else if (typeof descriptor?.value === 'function') {
      descriptor.value = lifting(key, descriptor.value as Method, names);
    } else {
      throw new ScopekitError(
        'INVALID_DECLARATION',
        `@WithoutScopes() is for a method or a class, and ${target.constructor.name}.${String(key)} is a property. Make it a method.`,
      );
    }
  };
}

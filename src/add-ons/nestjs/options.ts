import type { ContextValues } from '../../context-middleware.js';
import { invalidArgument } from '../../errors.js';
import { checkOptions } from '../../options.js';
import { isPlainObject } from '../../values.js';

export type Values = ContextValues | PromiseLike<ContextValues>;

/* eslint-disable @typescript-eslint/no-explicit-any -- whatever the platform gives, with what guards added */
export type ContextOfRequest = (request: any) => Values;

/** Each function runs after the guards, and may be async. A transport without one gets an empty context. */
export interface ScopeModuleOptions {
  /** Gives the context of an HTTP request, also for GraphQL over HTTP. */
  context?: ContextOfRequest;
  /** Takes the place of `context` in GraphQL. Subscriptions need it. */
  graphql?: (gqlContext: any) => Values;
  /** Gives the context of a message to a microservice. */
  rpc?: (data: any, rpcContext: any) => Values;
  /** Gives the context of a message to a WebSocket gateway. */
  ws?: (client: any, data: any) => Values;
}
/* eslint-enable @typescript-eslint/no-explicit-any */

const NAMES = ['context', 'graphql', 'rpc', 'ws'] as const;

/** The functions, bound to the object that has them. */
export function checkedOptions(options: ScopeModuleOptions | undefined): ScopeModuleOptions {
  if (!options) throw invalidArgument('ScopeModule', 'an object of options', options);
  // An instance of a class holds what was injected, too.
  const isPlain = isPlainObject(options);
  if (isPlain)
    checkOptions(options, { owner: 'ScopeModule', names: NAMES, code: 'INVALID_ARGUMENT' });
  const functions = NAMES.flatMap((name): [string, unknown][] => {
    const given: unknown = options[name];
    if (typeof given === 'function') return [[name, given.bind(options)]];
    if (given === undefined || (!isPlain && name !== 'context')) return [];
    throw invalidArgument('ScopeModule', `options whose "${name}" is a function`, given);
  });
  return Object.fromEntries(functions);
}

import type { OnApplicationBootstrap } from '@nestjs/common';
import type { ModulesContainer } from '@nestjs/core';
import { shared } from '../../../shared-state.js';
import { isRecord } from '../../../values.js';
import { boundSteps, type Run } from '../lazy-results.js';
import type { ScopeModuleOptions } from '../options.js';
import { withClientErrors } from './errors.js';
import { frameOf, type Info, isSubscription, newFrameFor } from './operations.js';
import { resolveAsRoot } from './root-fields.js';

type Resolver = (source: unknown, args: unknown, gqlContext: unknown, info: Info) => unknown;

interface Field {
  readonly name: string;
  resolve?: Resolver | undefined;
  subscribe?: Resolver | undefined;
}

/** What we use of a `GraphQLSchema`. Of its types, only an object type has the key `isTypeOf`. */
interface Schema {
  getTypeMap(): Record<string, { name: string; getFields(): Record<string, Field> }>;
}

const wrapped = shared('wrappedGraphqlFields', () => new WeakSet<Field>());

/** What GraphQL does for a field without a resolver. A lazy relation is such a field, and queries when it is read. */
const readProperty: Resolver = (source, args, gqlContext, info) => {
  if (Object(source) !== source) return undefined;
  const value: unknown = Reflect.get(source as object, info.fieldName);
  return typeof value === 'function' ? value.call(source, args, gqlContext, info) : value;
};

function inFrame(resolver: Resolver, options: ScopeModuleOptions): Resolver {
  return (source, args, gqlContext, info) => {
    const resolve = (): unknown => resolver(source, args, gqlContext, info);
    const run = (): unknown => {
      if (!info.path.prev && !isSubscription(info)) {
        // Federation's way into a subgraph.
        const isEntities = info.fieldName === '_entities';
        return isEntities ? resolveAsRoot(gqlContext, info, resolve, options) : resolve();
      }
      const frame = frameOf(gqlContext, info);
      return frame ? frame.run(resolve) : resolve();
    };
    return withClientErrors(run, gqlContext, info);
  };
}

/** A filter runs while the events are read. With one, Mercurius only calls Nest's resolver for the first event. */
function asSubscriber(subscribe: Resolver): Resolver {
  return async (source, args, gqlContext, info) => {
    const frame = newFrameFor(gqlContext, info);
    const run = ((body) => withClientErrors(() => frame.run(body), gqlContext, info)) as Run;
    const events = await run(() => subscribe(source, args, gqlContext, info));
    if (!isRecord(events) || !(Symbol.asyncIterator in events)) return events;
    const iterator = run(() => (events as AsyncIterable<unknown>)[Symbol.asyncIterator]());
    const bound = { ...boundSteps(iterator, run), [Symbol.asyncIterator]: (): object => bound };
    return bound;
  };
}

/**
 * Nest runs no interceptor for a field resolver, and the context of a root resolver ends when it returns.
 * So each field of the finished schema enters that context again.
 */
export class GraphqlSchemas implements OnApplicationBootstrap {
  constructor(
    private readonly modules: ModulesContainer,
    private readonly options: ScopeModuleOptions,
  ) {}

  onApplicationBootstrap(): void {
    for (const { providers } of this.modules.values()) {
      // By their names, so that an app without GraphQL need not install it.
      const given: unknown = providers.get('GqlModuleOptions')?.instance;
      if (!isRecord(given)) continue;
      for (const { name, instance } of providers.values()) {
        const schema = name === 'GraphQLSchemaHost' ? schemaOf(instance) : undefined;
        if (schema)
          this.wrap(schema, (given.fieldResolver as Resolver | undefined) ?? readProperty);
      }
    }
  }

  private wrap(schema: Schema, byDefault: Resolver): void {
    for (const type of Object.values(schema.getTypeMap())) {
      if (type.name.startsWith('__') || !('isTypeOf' in type)) continue;
      for (const field of Object.values(type.getFields())) {
        if (wrapped.has(field)) continue;
        wrapped.add(field);
        field.resolve = inFrame(field.resolve ?? byDefault, this.options);
        field.subscribe &&= asSubscriber(field.subscribe);
      }
    }
  }
}

/** A federation's gateway has none, and then the getter throws. */
function schemaOf(host: unknown): Schema | undefined {
  try {
    return (host as { schema?: Schema }).schema;
  } catch {
    return undefined;
  }
}

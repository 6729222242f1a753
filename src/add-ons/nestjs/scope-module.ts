import {
  type DynamicModule,
  type FactoryProvider,
  Module,
  type ModuleMetadata,
  type Provider,
  type Type,
} from '@nestjs/common';
import { APP_FILTER, APP_INTERCEPTOR, HttpAdapterHost } from '@nestjs/core';
import { TypeOrmModule } from '@nestjs/typeorm';
import { invalidArgument } from '../../errors.js';
import { checkOptions } from '../../options.js';
import { isPlainObject } from '../../values.js';
import { ContextInterceptor, type ContextOfRequest } from './context-interceptor.js';
import { EmptyStart } from './empty-start.js';
import { ScopekitErrorFilter } from './http-errors.js';
import { type EntityClassOrSchema, repositoryProvider } from './repositories.js';

export interface ScopeModuleOptions {
  /** Gives the context of a request, after its guards have run. It may be async. */
  context?: ContextOfRequest;
}

/** With one of `useFactory`, `useClass` and `useExisting`. An instance of the class is the options. */
export interface ScopeModuleAsyncOptions extends Pick<ModuleMetadata, 'imports'> {
  useFactory?: FactoryProvider<ScopeModuleOptions>['useFactory'];
  inject?: FactoryProvider['inject'];
  useClass?: Type<ScopeModuleOptions>;
  useExisting?: Type<ScopeModuleOptions>;
}

const OPTIONS = Symbol('ScopeModuleOptions');

function interceptorFor(options: ScopeModuleOptions | undefined): ContextInterceptor {
  const context: unknown = options?.context;
  // An instance of a class holds what was injected, too.
  if (isPlainObject(options))
    checkOptions(options, { owner: 'ScopeModule', names: ['context'], code: 'INVALID_ARGUMENT' });
  if (options && context === undefined) return new ContextInterceptor(undefined);
  if (typeof context === 'function')
    return new ContextInterceptor((context as ContextOfRequest).bind(options));
  throw invalidArgument('ScopeModule', 'options whose "context" is a function', context);
}

function optionsProvider({
  useFactory,
  inject,
  useClass,
  useExisting,
}: ScopeModuleAsyncOptions): Provider {
  if (useFactory) return { provide: OPTIONS, useFactory, inject };
  if (useClass) return { provide: OPTIONS, useClass };
  if (useExisting) return { provide: OPTIONS, useExisting };
  throw invalidArgument(
    'ScopeModule.forRootAsync()',
    'useFactory, useClass or useExisting',
    undefined,
  );
}

/**
 * Runs each request in its own context, answers with the status of our errors, and provides repositories.
 *
 * @example
 * imports: [ScopeModule.forRoot({ context: (req) => ({ orgId: req.user?.orgId }) }), ScopeModule.forFeature([Post])]
 */
@Module({})
// eslint-disable-next-line @typescript-eslint/no-extraneous-class -- a module of Nest is a class
export class ScopeModule {
  static forRoot(options: ScopeModuleOptions = {}): DynamicModule {
    return ScopeModule.forRootAsync({ useFactory: () => options });
  }

  static forRootAsync(options: ScopeModuleAsyncOptions): DynamicModule {
    return {
      module: ScopeModule,
      imports: options.imports ?? [],
      providers: [
        optionsProvider(options),
        { provide: APP_INTERCEPTOR, inject: [OPTIONS], useFactory: interceptorFor },
        { provide: APP_FILTER, useClass: ScopekitErrorFilter },
        {
          provide: EmptyStart,
          inject: [HttpAdapterHost],
          useFactory: (host: HttpAdapterHost) => new EmptyStart(host),
        },
      ],
    };
  }

  /** Does what `TypeOrmModule.forFeature` does, and provides a `ScopeRepository` of each entity too. */
  static forFeature(entities: EntityClassOrSchema[], dataSource?: string): DynamicModule {
    const providers = entities.map((entity) => repositoryProvider(entity, dataSource));
    const plain = TypeOrmModule.forFeature(entities, dataSource);
    return { module: ScopeModule, imports: [plain], providers, exports: [...providers, plain] };
  }
}

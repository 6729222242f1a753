import {
  type DynamicModule,
  type FactoryProvider,
  Module,
  type ModuleMetadata,
  type Provider,
  type Type,
} from '@nestjs/common';
import {
  APP_FILTER,
  APP_INTERCEPTOR,
  ApplicationConfig,
  HttpAdapterHost,
  ModulesContainer,
} from '@nestjs/core';
import { TypeOrmModule } from '@nestjs/typeorm';
import { invalidArgument } from '../../errors.js';
import { bindClientAnswers } from './client-answers.js';
import { ContextInterceptor } from './context-interceptor.js';
import { EmptyStart } from './empty-start.js';
import { ScopekitErrorFilter } from './error-filter.js';
import { GraphqlSchemas } from './graphql/schemas.js';
import { MessageClasses } from './message-classes.js';
import { checkedOptions, type ScopeModuleOptions } from './options.js';
import { type EntityClassOrSchema, repositoryProvider } from './repositories.js';

/** With one of `useFactory`, `useClass` and `useExisting`. An instance of the class is the options. */
export interface ScopeModuleAsyncOptions extends Pick<ModuleMetadata, 'imports'> {
  useFactory?: FactoryProvider<ScopeModuleOptions>['useFactory'];
  inject?: FactoryProvider['inject'];
  useClass?: Type<ScopeModuleOptions>;
  useExisting?: Type<ScopeModuleOptions>;
}

const GIVEN = Symbol('ScopeModuleOptions');
const OPTIONS = Symbol('CheckedScopeModuleOptions');

/** The package is built without decorator metadata, so a provider lists what its constructor takes. */
function made(
  Class: new (...args: never[]) => object,
  inject: FactoryProvider['inject'],
  provide: FactoryProvider['provide'] = Class,
): Provider {
  return { provide, inject, useFactory: (...args: never[]) => new Class(...args) };
}

function optionsProvider({
  useFactory,
  inject,
  useClass,
  useExisting,
}: ScopeModuleAsyncOptions): Provider {
  if (useFactory) return { provide: GIVEN, useFactory, inject };
  if (useClass) return { provide: GIVEN, useClass };
  if (useExisting) return { provide: GIVEN, useExisting };
  throw invalidArgument(
    'ScopeModule.forRootAsync()',
    'useFactory, useClass or useExisting',
    undefined,
  );
}

/**
 * Runs each request and message in its own context, answers with the status of our errors, and provides repositories.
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
        { provide: OPTIONS, inject: [GIVEN], useFactory: checkedOptions },
        made(ContextInterceptor, [OPTIONS], APP_INTERCEPTOR),
        { provide: APP_FILTER, useClass: ScopekitErrorFilter },
        made(EmptyStart, [HttpAdapterHost]),
        made(GraphqlSchemas, [ModulesContainer, OPTIONS]),
        made(MessageClasses, [ModulesContainer, ApplicationConfig, OPTIONS]),
      ],
    };
  }

  /** Does what `TypeOrmModule.forFeature` does, and provides a `ScopeRepository` of each entity too. */
  static forFeature(entities: EntityClassOrSchema[], dataSource?: string): DynamicModule {
    // An app whose context is in another store may have no `forRoot`.
    bindClientAnswers();
    const providers = entities.map((entity) => repositoryProvider(entity, dataSource));
    const plain = TypeOrmModule.forFeature(entities, dataSource);
    return { module: ScopeModule, imports: [plain], providers, exports: [...providers, plain] };
  }
}

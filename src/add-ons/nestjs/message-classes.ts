import type {
  CallHandler,
  ExecutionContext,
  NestInterceptor,
  OnModuleDestroy,
} from '@nestjs/common';
import type { ApplicationConfig, ModulesContainer } from '@nestjs/core';
import type { Observable } from 'rxjs';
import { isRecord } from '../../values.js';
import { bindClientAnswers } from './client-answers.js';
import { startGatewaysEmpty, startMicroservicesEmpty } from './empty-start.js';
import { MessageErrorFilter } from './error-filter.js';
import { interceptMessage, ArrivalGuard } from './messages.js';
import { methodsOf } from './methods.js';
import type { ScopeModuleOptions } from './options.js';

const OURS = Symbol.for('typeorm-scopekit.enhancer');

type Class = abstract new (...args: never[]) => object;

const hasMethodWith = (owner: Class, key: string): boolean =>
  [...methodsOf(owner).values()].some((method) => Reflect.hasMetadata(key, method));

function listOn(owner: Class, key: string): unknown[] {
  return (Reflect.getMetadata(key, owner) ?? []) as unknown[];
}

/**
 * Nest runs no global enhancer for a hybrid app's microservice, nor before version 12 for a gateway. So
 * ours also go on each class that handles messages, as `@UseInterceptors` would put them. This is made
 * with the providers, since Nest binds those handlers before it calls any hook.
 */
export class MessageClasses implements OnModuleDestroy {
  private readonly added: { owner: Class; key: string; enhancer: object }[] = [];

  constructor(modules: ModulesContainer, config: ApplicationConfig, options: ScopeModuleOptions) {
    const classesIn = (list: 'controllers' | 'providers'): Class[] =>
      [...modules.values()]
        .flatMap((module) => [...module[list].values()])
        .flatMap(({ metatype }) => (metatype?.prototype ? (metatype as Class) : []));
    const controllers = classesIn('controllers').filter((one) =>
      hasMethodWith(one, 'microservices:pattern'),
    );
    const gateways = classesIn('providers').filter((one) =>
      Reflect.hasMetadata('websockets:is_gateway', one),
    );
    bindClientAnswers();
    if (controllers.length > 0) startMicroservicesEmpty();
    if (gateways.length > 0) startGatewaysEmpty(config);

    const interceptor: NestInterceptor = {
      intercept(host: ExecutionContext, next: CallHandler): Observable<unknown> {
        const type = host.getType();
        return type === 'rpc' || type === 'ws'
          ? interceptMessage(host, next, type, options)
          : next.handle();
      },
    };
    for (const owner of new Set([...controllers, ...gateways])) {
      this.add(owner, '__guards__', new ArrivalGuard());
      this.add(owner, '__interceptors__', interceptor);
      // On a class that has routes too, it would come before the app's filters for those.
      if (!hasMethodWith(owner, 'method'))
        this.add(owner, '__exceptionFilters__', new MessageErrorFilter());
    }
  }

  /** In place of that of an earlier app in this process. */
  private add(owner: Class, key: string, enhancer: object): void {
    const others = listOn(owner, key).filter((one) => !(isRecord(one) && OURS in one));
    Reflect.defineMetadata(key, [Object.assign(enhancer, { [OURS]: true }), ...others], owner);
    this.added.push({ owner, key, enhancer });
  }

  onModuleDestroy(): void {
    for (const { owner, key, enhancer } of this.added)
      Reflect.defineMetadata(
        key,
        listOn(owner, key).filter((one) => one !== enhancer),
        owner,
      );
  }
}

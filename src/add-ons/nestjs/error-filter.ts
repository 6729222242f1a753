import { type ArgumentsHost, Catch, type ExceptionFilter } from '@nestjs/common';
import { BaseExceptionFilter } from '@nestjs/core';
import { ScopekitError } from '../../errors.js';
import { optionalPackage } from './optional-packages.js';
import { asHttpException, asMessageException, refusalOf } from './refusals.js';

// For the errors of guards and middleware, which no interceptor sees.

function answerMessage(error: unknown, host: ArgumentsHost): unknown {
  const type = host.getType();
  if (type === 'rpc' || type === 'ws') {
    const Filter: (new () => ExceptionFilter) | undefined =
      type === 'rpc'
        ? optionalPackage('@nestjs/microservices')?.BaseRpcExceptionFilter
        : optionalPackage('@nestjs/websockets')?.BaseWsExceptionFilter;
    if (Filter)
      return new Filter().catch(asMessageException(error, type, "A message's guard"), host);
  }
  throw error;
}

@Catch(ScopekitError)
export class ScopekitErrorFilter extends BaseExceptionFilter {
  override catch(error: unknown, host: ArgumentsHost): unknown {
    if (host.getType() !== 'http') return answerMessage(error, host);
    super.catch(asHttpException(error, host), host);
    return undefined;
  }
}

// eslint-disable-next-line @typescript-eslint/no-extraneous-class -- Nest chooses a filter by `instanceof`
class Refused {
  static [Symbol.hasInstance](error: unknown): boolean {
    return refusalOf(error) !== undefined;
  }
}

/** It stands on a class, before the app's global filters, and so leaves the app's own faults to them. */
@Catch(Refused)
export class MessageErrorFilter implements ExceptionFilter {
  catch(error: unknown, host: ArgumentsHost): unknown {
    return answerMessage(error, host);
  }
}

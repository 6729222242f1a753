import { STATUS_CODES } from 'node:http';
import { type ArgumentsHost, Catch, HttpException } from '@nestjs/common';
import { BaseExceptionFilter } from '@nestjs/core';
import { ScopekitError } from '../../errors.js';

/** The response for an error that the request caused. Any other error stays as it is, and so is a 500. */
export function asHttpException(error: unknown): unknown {
  if (!(error instanceof ScopekitError)) return error;
  const { code } = error;
  // Its own message is for the programmer.
  const [statusCode, message] =
    code === 'MISSING_TENANT'
      ? [403, 'This request belongs to no tenant.']
      : [error.status, error.message];
  if (statusCode === undefined) return error;
  const body = { statusCode, error: STATUS_CODES[statusCode], code, message };
  return new HttpException(body, statusCode, { cause: error });
}

/** For the errors of guards and middleware, which no interceptor sees. */
@Catch(ScopekitError)
export class ScopekitErrorFilter extends BaseExceptionFilter {
  override catch(error: unknown, host: ArgumentsHost): void {
    if (host.getType() !== 'http') throw error;
    super.catch(asHttpException(error), host);
  }
}

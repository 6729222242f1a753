import { STATUS_CODES } from 'node:http';
import { type ArgumentsHost, HttpException, Logger } from '@nestjs/common';
import { ScopekitError } from '../../errors.js';
import { optionalPackage } from './optional-packages.js';

/** What a client is told of an error that its request caused. */
export interface Refusal {
  readonly statusCode: number;
  readonly code: string;
  readonly message: string;
}

export type Transport = 'context' | 'graphql' | 'rpc' | 'ws';

export const logger = new Logger('ScopeModule');

/** Nothing for a fault of the app. */
export function refusalOf(error: unknown): Refusal | undefined {
  if (!(error instanceof ScopekitError)) return undefined;
  const { code, status, message } = error;
  // Its own message is for the programmer.
  if (code === 'MISSING_TENANT')
    return { statusCode: 403, code, message: 'This request belongs to no tenant.' };
  return status === undefined ? undefined : { statusCode: status, code, message };
}

/** Nest logs no exception that has a status, and the client is not told the cause. */
export function logMissingTenant(error: unknown, place: string, option: Transport): void {
  if (!(error instanceof ScopekitError) || error.code !== 'MISSING_TENANT') return;
  logger.warn(
    `${place} was refused with 403 MISSING_TENANT. ${error.message} The option "${option}" of ScopeModule gives the tenant, after the guards. Mark code that works without one, such as a login or a guard, with @WithoutScopes(['tenant']).`,
  );
}

interface Request {
  readonly method?: string;
  readonly url?: string;
  readonly originalUrl?: string;
  readonly route?: { readonly path?: unknown };
  readonly routeOptions?: { readonly url?: string };
}

/** The pattern if it is known, and never the query string, which may hold a token. */
function routeOf(host: ArgumentsHost): string {
  const request = host.switchToHttp().getRequest<Request>();
  const pattern = request.routeOptions?.url ?? request.route?.path;
  const isExact = typeof pattern === 'string' && !pattern.includes('*');
  const [path = ''] = isExact ? [pattern] : (request.originalUrl ?? request.url ?? '').split('?');
  return `${request.method ?? ''} ${path}`;
}

/** The response for an error that the request caused. Any other error stays as it is, and so is a 500. */
export function asHttpException(error: unknown, host: ArgumentsHost): unknown {
  const refusal = refusalOf(error);
  if (!refusal) return error;
  logMissingTenant(error, routeOf(host), 'context');
  const { statusCode, code, message } = refusal;
  const body = { statusCode, error: STATUS_CODES[statusCode], code, message };
  return new HttpException(body, statusCode, { cause: error });
}

/** The same for a message, as an `RpcException` or a `WsException`. */
export function asMessageException(error: unknown, type: 'rpc' | 'ws', place: string): unknown {
  const refusal = refusalOf(error);
  if (!refusal) return error;
  logMissingTenant(error, place, type);
  const Exception =
    type === 'rpc'
      ? optionalPackage('@nestjs/microservices')?.RpcException
      : optionalPackage('@nestjs/websockets')?.WsException;
  if (!Exception) return error;
  return Object.assign(new Exception({ status: 'error', ...refusal }), { cause: error });
}

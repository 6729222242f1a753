import {
  type CanActivate,
  type ExecutionContext,
  Injectable,
  UnauthorizedException,
} from '@nestjs/common';
import { GqlExecutionContext } from '@nestjs/graphql';
import type { Request } from 'express';

export type SignedRequest = Request & { user?: { orgId: number } };

/** Stands in for a real login: it believes `Authorization: Bearer org-7`. */
@Injectable()
export class AuthGuard implements CanActivate {
  canActivate(host: ExecutionContext): boolean {
    const request =
      host.getType() === 'http'
        ? host.switchToHttp().getRequest<SignedRequest>()
        : GqlExecutionContext.create(host).getContext<{ req: SignedRequest }>().req;
    const orgId = /^Bearer org-(\d{1,6})$/.exec(request.headers.authorization ?? '')?.[1];
    if (!orgId) throw new UnauthorizedException('Send the header "Authorization: Bearer org-1".');
    request.user = { orgId: Number(orgId) };
    return true;
  }
}

import { Readable } from 'node:stream';
import {
  Controller,
  Get,
  Inject,
  Injectable,
  Module,
  Param,
  Post,
  SetMetadata,
  StreamableFile,
  UseGuards,
  UseInterceptors,
} from '@nestjs/common';
import { Reflector } from '@nestjs/core';
import { ExpressAdapter } from '@nestjs/platform-express';
import { FastifyAdapter } from '@nestjs/platform-fastify';
import { concatMap, defer, lastValueFrom } from 'rxjs';
import { runWithContext } from 'typeorm-scopekit';
import { InjectScopeRepository, ScopeModule, WithoutScopes } from 'typeorm-scopekit/nestjs';
import { describe, expect, test } from 'vitest';
import { refused, useDatabase } from '../../support/database.js';
import { clientOf } from '../../support/http.js';
import { startNest } from '../../support/nest.js';
import { seedTickets, Ticket } from '../../support/schemas/tickets.js';

const db = useDatabase([Ticket], { seed: seedTickets });
const count = () => db.source.manager.count(Ticket);

/** It finds the user among all tenants, as a login does. */
@WithoutScopes(['tenant'])
@Injectable()
class AuthGuard {
  @Inject(Reflector) reflector;
  @InjectScopeRepository(Ticket) tickets;

  async canActivate(host) {
    if (this.reflector.get('public', host.getHandler())) return true;
    const request = host.switchToHttp().getRequest();
    request.user = await this.tickets.findOneBy({ orgId: request.headers['x-org'] ?? 0 });
    return request.user !== null;
  }
}

@Injectable()
class Totals {
  @WithoutScopes(['tenant']) all() {
    return count();
  }
  own() {
    return count();
  }
}

@WithoutScopes(['tenant'])
@Injectable()
class Counting {
  async use(request, response, next) {
    response.setHeader('x-all', await count());
    next();
  }
  intercept(host, next) {
    return next.handle().pipe(concatMap(async (own) => [own, await count()]));
  }
}

@UseGuards(AuthGuard)
@Controller()
class Routes {
  @Inject(Totals) totals;

  @WithoutScopes(['tenant']) @SetMetadata('public', true) @Post('above/:id') async above(
    @Param('id') id,
  ) {
    return [id, await count()];
  }
  @Post('below/:id') @SetMetadata('public', true) @WithoutScopes(['tenant']) async below(
    @Param('id') id,
  ) {
    return [id, await count()];
  }
  @Post('login/:id') @SetMetadata('public', true) login() {
    return count();
  }
  @Get('service') async service() {
    return [await this.totals.all(), await this.totals.own()];
  }
  @Get('wrapped') @UseInterceptors(Counting) wrapped() {
    return count();
  }
  @Get('ordinary') @WithoutScopes() async ordinary() {
    return [await count()];
  }
  @Get('lazy') @WithoutScopes(['tenant']) lazy() {
    return defer(async () => [await count()]);
  }
  @Get('file') @WithoutScopes(['tenant']) file() {
    async function* lines() {
      yield 'all ';
      yield String(await count());
    }
    return new StreamableFile(Readable.from(lines()));
  }
}

@Module({
  imports: [ScopeModule.forFeature([Ticket])],
  controllers: [Routes],
  providers: [Totals],
})
class Feature {
  configure(consumer) {
    consumer.apply(Counting).forRoutes(Routes);
  }
}

describe.each([
  ['Express', ExpressAdapter],
  ['Fastify', FastifyAdapter],
])('on %s', (_, Adapter) => {
  async function start() {
    const { url, log } = await startNest(
      db,
      { context: (req) => ({ orgId: req.user?.orgId }) },
      { adapter: new Adapter(), imports: [Feature] },
    );
    return { request: clientOf(url), log };
  }

  test("it works above and below Nest's decorators", async () => {
    const { request } = await start();
    for (const place of ['above', 'below'])
      expect(await request(`/${place}/7`, { method: 'POST' })).toEqual({
        status: 201,
        body: ['7', 15],
      });
  });

  test('on a guard, a middleware, an interceptor or a service it lifts nothing for the rest of the request', async () => {
    const { request } = await start();
    const paths = ['/service', '/wrapped', '/ordinary', '/lazy', '/file'];
    const answers = await Promise.all(paths.map((path) => request(path, { org: 2 })));
    expect(answers.map(({ body }) => body)).toEqual([[15, 3], [3, 15], [3], [15], 'all 15']);
  });

  test('a route that lacks it is logged by its pattern, with the remedy', async () => {
    const { request, log } = await start();
    expect((await request('/login/7?token=secret', { method: 'POST' })).status).toBe(403);
    expect(log).toEqual([
      expect.stringMatching(/^POST \/login\/:id was refused with 403 .*Ticket.*@WithoutScopes/),
    ]);
    expect(log[0]).not.toContain('secret');
  });
});

test('on a class it covers inherited methods and generators, but not their callers nor the base class', async () => {
  class Base {
    total() {
      return count();
    }
  }
  @WithoutScopes(['tenant'])
  class Admin extends Base {
    async *totals() {
      yield await count();
      yield await count();
    }
    lazy() {
      return defer(count);
    }
  }
  await runWithContext({ orgId: 1 }, async () => {
    const seen = [await new Admin().total(), await new Base().total()];
    for await (const total of new Admin().totals()) seen.push(total, await count());
    const piped = new Admin().lazy().pipe(concatMap(async (total) => [total, await count()]));
    expect([...seen, ...(await lastValueFrom(piped))]).toEqual([15, 3, 15, 3, 15, 3, 15, 3]);
  });
});

test('a property, a bare name and an unknown scope are refused', async () => {
  await refused(() => WithoutScopes(['tenant'])({}, 'find'), 'INVALID_DECLARATION', 'a method');
  await refused(() => WithoutScopes('tenant'), 'INVALID_ARGUMENT', 'a list of names');
  class Typo {
    @WithoutScopes(['tenat']) total() {
      return count();
    }
  }
  await refused(() => new Typo().total(), 'UNKNOWN_SCOPE', 'tenat');
});

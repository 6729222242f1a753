import { ApolloDriver } from '@nestjs/apollo';
import { type INestApplication, Module, type Type } from '@nestjs/common';
import { APP_GUARD, NestFactory } from '@nestjs/core';
import { GraphQLModule } from '@nestjs/graphql';
import { TypeOrmModule } from '@nestjs/typeorm';
import { DataSource } from 'typeorm';
import { Change, installAudit } from 'typeorm-scopekit/audit';
import { ScopeModule } from 'typeorm-scopekit/nestjs';
import { AuthGuard, type SignedRequest } from './auth.guard.js';
import { Project, Task } from './entities.js';
import { ProjectsController } from './projects.controller.js';
import { ProjectsResolver, typeDefs } from './projects.resolver.js';

interface AppOptions {
  /** The tables are there already. */
  isSetUp?: boolean;
  moreControllers?: Type[];
}

/** Creates its tables in the database at `url`. */
export async function createApp(
  url: string,
  { isSetUp = false, moreControllers = [] }: AppOptions = {},
): Promise<INestApplication> {
  @Module({
    imports: [
      TypeOrmModule.forRoot({
        type: 'postgres',
        url,
        poolSize: 5,
        entities: [Change],
        autoLoadEntities: true,
        synchronize: !isSetUp,
      }),
      ScopeModule.forRoot({
        context: (request: SignedRequest) => ({ orgId: request.user?.orgId, ip: request.ip }),
      }),
      ScopeModule.forFeature([Project, Task]),
      GraphQLModule.forRoot({ driver: ApolloDriver, typeDefs }),
    ],
    controllers: [ProjectsController, ...moreControllers],
    providers: [ProjectsResolver, { provide: APP_GUARD, useClass: AuthGuard }],
  })
  class AppModule {}

  const app = await NestFactory.create(AppModule, {
    logger: ['error', 'warn'],
    forceCloseConnections: true,
  });
  if (isSetUp) return app;
  // An app with migrations does this in one.
  const runner = app.get(DataSource).createQueryRunner();
  await installAudit(runner).finally(() => runner.release());
  return app;
}

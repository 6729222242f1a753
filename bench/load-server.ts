import 'reflect-metadata';
import { Controller, Get, Inject, Logger } from '@nestjs/common';
import { DataSource } from 'typeorm';
import { withoutScopes } from 'typeorm-scopekit';
import { installRowSecurity, useRowSecurity } from 'typeorm-scopekit/row-security';
import { createApp } from '../examples/nest-api/app.js';
import { seed } from '../examples/nest-api/seed.js';

/** Its SQL names no tenant. */
@Controller('projects')
class RawController {
  constructor(@Inject(DataSource) private readonly dataSource: DataSource) {}

  @Get('raw')
  async list(): Promise<{ items: unknown }> {
    const tasks = 'SELECT json_agg(task) FROM task WHERE "projectId" = project.id';
    return { items: await this.dataSource.query(`SELECT id, (${tasks}) AS tasks FROM project`) };
  }

  @Get('raw-in-transaction')
  async inTransaction(): Promise<{ items: unknown }> {
    const items = await this.dataSource.transaction(async (manager) => {
      await withoutScopes(['tenant'], () => manager.query('SELECT COUNT(*) FROM project'));
      return manager.query('SELECT id FROM project WHERE id > $1', [0]);
    });
    return { items };
  }
}

// The NestJS example, in a process of its own. It answers each message with the size of its heap.
const [url = '', tenants, appUrl] = process.argv.slice(2);
let app = await createApp(url);
await seed(app.get(DataSource), Number(tenants));
if (appUrl) {
  const role = new URL(appUrl).username;
  await app
    .get(DataSource)
    .transaction(({ queryRunner }) => installRowSecurity(queryRunner!, { role }));
  await app.close();
  app = await createApp(appUrl, { isSetUp: true, moreControllers: [RawController] });
  await useRowSecurity(app.get(DataSource));
}
await app.listen(0, '127.0.0.1');
Logger.overrideLogger(false);

process.on('disconnect', () => process.exit());
process.on('message', () => {
  globalThis.gc?.();
  process.send?.(process.memoryUsage().heapUsed);
});
process.send?.(await app.getUrl());

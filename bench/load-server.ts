import 'reflect-metadata';
import { Logger } from '@nestjs/common';
import { DataSource } from 'typeorm';
import { createApp } from '../examples/nest-api/app.js';
import { seed } from '../examples/nest-api/seed.js';

// The NestJS example, in a process of its own. It answers each message with the size of its heap.
const [url = '', tenants] = process.argv.slice(2);
const app = await createApp(url);
await seed(app.get(DataSource), Number(tenants));
await app.listen(0, '127.0.0.1');
Logger.overrideLogger(false);

process.on('disconnect', () => process.exit());
process.on('message', () => {
  globalThis.gc?.();
  process.send?.(process.memoryUsage().heapUsed);
});
process.send?.(await app.getUrl());

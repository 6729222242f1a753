import 'reflect-metadata';
import { DataSource } from 'typeorm';
import { startPostgres } from '../embedded-postgres.js';
import { createApp } from './app.js';
import { seed } from './seed.js';

const postgres = await startPostgres();
const app = await createApp(postgres.url);
await seed(app.get(DataSource), 2);
await app.listen(process.env.PORT ?? 3000, '127.0.0.1');

process.once('SIGINT', () => void app.close());

const origin = await app.getUrl();
const url = `${origin}/projects`;
const curl = `curl -g -H 'Authorization: Bearer org-1'`;
console.log(`Serving ${url} for org-1 and org-2. Ctrl-C stops it. Try:

${curl} '${url}?filter[status]=active&sort=-name&include=tasks'
${curl} -X DELETE ${url}/1
${curl} ${url}/trash
${curl} -X POST ${url}/1/restore
${curl} ${url}/1/history
${curl} '${url}/export.csv?scope=active'
${curl} ${origin}/graphql -H 'Content-Type: application/json' -d '{"query": "{ projects(first: 2) { edges { cursor node { name openTasks } } } }"}'`);

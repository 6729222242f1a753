import { availableParallelism, cpus } from 'node:os';
import { startPostgres } from '../examples/embedded-postgres.js';
import { benchPagination } from './pagination.js';
import { benchScopes } from './scopes.js';
import { benchSoftDelete } from './soft-delete.js';
import { benchTenancy } from './tenancy.js';

const benchmarks: Record<string, (url: string) => Promise<void>> = {
  scopes: benchScopes,
  tenancy: benchTenancy,
  'soft-delete': benchSoftDelete,
  pagination: benchPagination,
};

const chosen = process.argv.length > 2 ? process.argv.slice(2) : Object.keys(benchmarks);
const unknown = chosen.find((name) => !(name in benchmarks));
if (unknown)
  throw new Error(`No benchmark "${unknown}". Choose from: ${Object.keys(benchmarks).join(', ')}.`);

console.log(`Node ${process.version}, ${availableParallelism()} cores of ${cpus()[0]?.model}`);
const postgres = await startPostgres();
try {
  for (const name of chosen) await benchmarks[name]?.(postgres.url);
} finally {
  await postgres.stop();
}

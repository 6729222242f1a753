import { availableParallelism, cpus } from 'node:os';
import { parseArgs } from 'node:util';
import { startPostgres } from '../examples/embedded-postgres.js';
import { benchAudit } from './audit.js';
import { benchCliffs } from './cliffs.js';
import { benchMarkers } from './markers.js';
import { benchPagination } from './pagination.js';
import { publish } from './publish.js';
import { type Bench, benchAt, type Result } from './results.js';
import { benchRowSecurity } from './row-security.js';
import { benchScopes } from './scopes.js';
import { benchSeeding } from './seeding.js';
import { benchSoftDelete } from './soft-delete.js';
import { benchTenancy } from './tenancy.js';
import { benchThrough } from './through.js';
import { benchTyped } from './typed.js';

const benchmarks: Record<string, (bench: Bench) => Promise<void>> = {
  scopes: benchScopes,
  tenancy: benchTenancy,
  through: benchThrough,
  'row-security': benchRowSecurity,
  'soft-delete': benchSoftDelete,
  markers: benchMarkers,
  pagination: benchPagination,
  seeding: benchSeeding,
  audit: benchAudit,
  typed: benchTyped,
  cliffs: benchCliffs,
};

const { values, positionals } = parseArgs({
  allowPositionals: true,
  options: { publish: { type: 'boolean' } },
});
const chosen = positionals.length > 0 ? positionals : Object.keys(benchmarks);
const unknown = chosen.find((name) => !(name in benchmarks));
if (unknown)
  throw new Error(`No benchmark "${unknown}". Choose from: ${Object.keys(benchmarks).join(', ')}.`);

console.log(`Node ${process.version}, ${availableParallelism()} cores of ${cpus()[0]?.model}`);
const postgres = await startPostgres();
try {
  for (const name of chosen) {
    const results: Result[] = [];
    for (const scale of values.publish ? [1, 10] : [1])
      await benchmarks[name]?.(benchAt(postgres.url, scale, results));
    if (values.publish) await publish({ [name]: results });
  }
} finally {
  await postgres.stop();
}

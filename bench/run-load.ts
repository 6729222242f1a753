import { startPostgres } from '../examples/embedded-postgres.js';
import { runLoad } from './load.js';

const postgres = await startPostgres();
try {
  const { requests, seconds, killed, failed, rows, heap } = await runLoad(postgres.url, 100_000);
  console.log(`${requests} requests in ${seconds.toFixed(0)} s
${rows} rows checked, none of another tenant
${killed} connections killed, ${failed} requests failed
Heap in MiB at each tenth: ${heap.map((size) => size.toFixed(1)).join(' ')}`);
} finally {
  await postgres.stop();
}

import { startPostgres } from '../../../examples/embedded-postgres.js';

let embedded;

/** Starts PostgreSQL once for the run, unless `TEST_POSTGRES_URL` names a server. */
export async function setup() {
  if (process.env.TEST_POSTGRES_URL) return;
  embedded = await startPostgres();
  process.env.TEST_POSTGRES_URL = embedded.url;
}

export async function teardown() {
  await embedded?.stop();
}

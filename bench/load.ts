import assert from 'node:assert/strict';
import { fork } from 'node:child_process';
import { once } from 'node:events';
import { Agent, request } from 'node:http';
import { text } from 'node:stream/consumers';
import { setTimeout } from 'node:timers/promises';
import pg from 'pg';

const TENANTS = 50;
const CLIENTS = 50;
const POOL = 5;
const REQUESTS_PER_KILL = 500;
/** A request that takes this long waits for a connection that will never come. */
const STUCK = 30_000;

export interface LoadReport {
  requests: number;
  seconds: number;
  killed: number;
  failed: number;
  rows: number;
  /** The server's heap after a collection, in MiB, at each tenth of the run. */
  heap: number[];
}

/** The seed gives each tenant four projects in a row. */
const ownerOf = (projectId: number): number => Math.ceil(projectId / 4);

function requestNumber(
  count: number,
  hasRawSql: boolean,
): {
  org: number;
  method: string;
  path: string;
  isForeign: boolean;
} {
  const org = (count % TENANTS) + 1;
  const round = Math.floor(count / TENANTS);
  const own = org * 4 - (Math.floor(round / 10) % 4);
  const kinds = [
    ['GET', '?include=tasks&sort=-name'],
    ['DELETE', `/${own}`],
    ['GET', '/trash?include=tasks'],
    ['GET', '?search=ship&page[after]=&page[size]=2'],
    ['POST', `/${(own + 4) % (TENANTS * 4) || 1}/restore`],
    ['GET', '?scope=active&limit=2'],
    ['POST', `/${own}/restore`],
    ['GET', '/export.csv'],
    ['GET', '?task__istartswith=plan&include=tasks'],
    ['GET', ''],
    ...(hasRawSql
      ? [
          ['GET', '/raw'],
          ['GET', '/raw-in-transaction'],
        ]
      : []),
  ];
  const [method = '', path = ''] = kinds[(round + org) % kinds.length] ?? [];
  return { org, method, path, isForeign: method === 'POST' && !path.startsWith(`/${own}/`) };
}

/** The tenant of each row in a body. */
function tenantsIn(body: string): number[] {
  if (body.startsWith('id,'))
    return [...body.matchAll(/^\d+/gm)].map(([id]) => ownerOf(Number(id)));
  const { items } = JSON.parse(body) as { items: { id: number; tasks?: { orgId: number }[] }[] };
  return items.flatMap(({ id, tasks = [] }) => [ownerOf(id), ...tasks.map(({ orgId }) => orgId)]);
}

/**
 * Loads the NestJS example while its connections are killed. Throws on a foreign row, a stuck pool or half a
 * cascade. With `appUrl` it runs as that role under row-level security, with raw SQL in the mix.
 */
export async function runLoad(url: string, requests: number, appUrl = ''): Promise<LoadReport> {
  const execArgv = ['--expose-gc', '--import', 'tsx'];
  const server = fork(new URL('load-server.ts', import.meta.url), [url, String(TENANTS), appUrl], {
    execArgv,
  });
  const crashed = once(server, 'exit').then(([code]) =>
    assert.fail(`The server ended with code ${code}.`),
  );
  const answer = async () => (await Promise.race([once(server, 'message'), crashed]))[0];
  const admin = new pg.Pool({ connectionString: url, max: 1 });
  const others =
    'FROM pg_stat_activity WHERE datname = current_database() AND pid <> pg_backend_pid() AND backend_type = $1';
  const agent = new Agent({ keepAlive: true });
  const report: LoadReport = { requests, seconds: 0, killed: 0, failed: 0, rows: 0, heap: [] };

  const send = async (base: string, count: number): Promise<void> => {
    const { org, method, path, isForeign } = requestNumber(count, appUrl !== '');
    const signal = AbortSignal.timeout(STUCK);
    const headers = { authorization: `Bearer org-${org}` };
    const response = await once(
      request(`${base}/projects${path}`, { method, headers, agent, signal }).end(),
      'response',
    )
      .then(async ([message]) => ({
        status: message.statusCode as number,
        body: await text(message),
      }))
      .catch(() => ({ status: 500, body: '' }));
    assert(!signal.aborted, `${method} ${path} got no answer.`);
    if (response.status === 500) return void report.failed++;
    assert(
      (method === 'GET' ? [200] : isForeign ? [404] : [204, 404]).includes(response.status),
      `${method} ${path}: ${response.status}`,
    );
    for (const tenant of method === 'GET' ? tenantsIn(response.body) : []) {
      assert.equal(tenant, org, `${path} showed a row of another tenant.`);
      report.rows++;
    }
  };

  try {
    const base: string = await answer();
    const start = performance.now();
    let count = 0;
    const client = async (): Promise<void> => {
      for (let next; (next = ++count) <= requests;) {
        if (next % REQUESTS_PER_KILL === REQUESTS_PER_KILL / 2) {
          const victim = `SELECT pid ${others} ORDER BY random() LIMIT 1`;
          const { rowCount } = await admin.query(
            `SELECT pg_terminate_backend(pid) FROM (${victim}) v`,
            ['client backend'],
          );
          report.killed += rowCount ?? 0;
        }
        await send(base, next);
        if (next % (requests / 10) !== 0) continue;
        server.send('heap');
        report.heap.push((await answer()) / 2 ** 20);
      }
    };
    await Promise.race([Promise.all(Array.from({ length: CLIENTS }, client)), crashed]);
    report.seconds = (performance.now() - start) / 1000;

    await setTimeout(200);
    const { rows: states } = await admin.query(`SELECT state ${others}`, ['client backend']);
    assert.deepEqual(
      states,
      Array(POOL).fill({ state: 'idle' }),
      'The pool has lost a connection, or left one in a transaction.',
    );
    const { rows: torn } = await admin.query(
      'SELECT t.id FROM task t JOIN project p ON p.id = t."projectId" WHERE t."deletedAt" IS DISTINCT FROM p."deletedAt"',
    );
    assert.deepEqual(torn, [], 'A cascade was left half done.');
    assert(
      report.failed <= report.killed * 2,
      `${report.failed} requests failed for ${report.killed} killed connections.`,
    );
    return report;
  } finally {
    crashed.catch(() => undefined);
    server.kill();
    agent.destroy();
    await admin.end();
  }
}

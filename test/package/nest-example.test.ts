import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { afterAll, beforeAll, expect, test } from 'vitest';
import { clientOf } from '../support/http.js';

let server;
let client, graphql;
const as = (org, path, method) =>
  client(path, { method, headers: { authorization: `Bearer org-${org}` } });
const names = async (org, path) => (await as(org, path)).body.items.map(({ name }) => name);

beforeAll(async () => {
  // In a process group, to be stopped as Ctrl-C would.
  server = spawn('npm', ['run', 'example:nest'], {
    env: { ...process.env, PORT: '0' },
    detached: true,
    stdio: ['ignore', 'pipe', 'inherit'],
  });
  let output = '';
  const url = await new Promise((resolve, reject) => {
    server.once('exit', () => reject(new Error(output)));
    server.stdout.on('data', (chunk) => {
      const found = /Serving (\S+) /.exec((output += chunk));
      if (found) resolve(found[1]);
    });
  });
  client = clientOf(url);
  graphql = clientOf(new URL('/graphql', url).href);
});
afterAll(async () => {
  process.kill(-server.pid, 'SIGINT');
  await once(server, 'close');
});

test('each organisation lists its own projects', async () => {
  const { body } = await as(2, '?filter[status]=active&search=ship web&include=tasks');
  expect(body.items).toMatchObject([
    { id: 5, orgId: 2, name: 'Website', tasks: [{ orgId: 2 }, { orgId: 2 }] },
  ]);
  expect((await as(2, '?orgId=1')).status).toBe(400);
  expect((await client('')).status).toBe(401);
});

test('a project goes to the trash with its tasks, and only its owner brings it back', async () => {
  expect((await as(2, '/1', 'DELETE')).status).toBe(404);
  expect((await as(1, '/1', 'DELETE')).status).toBe(204);
  expect(await names(1, '')).not.toContain('Website');
  expect(await names(2, '/trash')).toEqual([]);
  const deleted = { deletedAt: expect.any(String) };
  expect((await as(1, '/trash?include=tasks')).body.items).toMatchObject([
    { id: 1, tasks: [deleted, deleted] },
  ]);

  expect((await as(2, '/1/restore', 'POST')).status).toBe(404);
  expect((await as(1, '/1/restore', 'POST')).status).toBe(204);
  expect((await as(1, '?name=Website&include=tasks')).body.items[0].tasks).toHaveLength(2);

  const context = { orgId: 1, ip: '127.0.0.1' };
  expect((await as(1, '/1/history')).body.items).toMatchObject([
    { operation: 'RESTORE', context },
    { operation: 'SOFT_DELETE', context },
    { operation: 'CREATE' },
  ]);
  expect((await as(2, '/1/history')).body.items).toEqual([]);
});

test('the export has all the pages of the list, and its text stays text', async () => {
  const { body } = await as(2, '/export.csv?scope=active&sort=-id&page=2&limit=1');
  expect(body.replace(/,\d{4}-[^,]+Z$/gm, '').split('\n')).toEqual([
    'id,name,status,createdAt',
    "8,'=SUM(A1:A9),active",
    '7,"Billing, ""v2""",active',
    '5,Website,active',
    '',
  ]);
  expect((await as(2, '/export.csv?sort=orgId')).status).toBe(400);
});

test("GraphQL pages an organisation's projects as a Relay connection", async () => {
  const query = `query ($after: String) { projects(first: 3, after: $after) {
    edges { node { id openTasks } } pageInfo { hasNextPage endCursor } } }`;
  const ask = async (after) => {
    const json = { query, variables: { after } };
    const headers = { authorization: 'Bearer org-2' };
    return (await graphql('', { method: 'POST', json, headers })).body;
  };
  const first = (await ask(null)).data.projects;
  const second = (await ask(first.pageInfo.endCursor)).data.projects;
  const nodes = [...first.edges, ...second.edges].map(({ node }) => node);
  expect(nodes.sort((a, b) => a.id - b.id)).toEqual(
    [5, 6, 7, 8].map((id) => ({ id, openTasks: 1 })),
  );
  expect([first, second].map(({ pageInfo }) => pageInfo.hasNextPage)).toEqual([true, false]);
  expect((await ask('nonsense')).errors[0].extensions.code).toBe('INVALID_CURSOR');
});

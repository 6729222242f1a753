import { once } from 'node:events';
import { createServer } from 'node:http';
import { onTestFinished } from 'vitest';

export { freePort } from '../../examples/free-port.js';

/** A `fetch` for paths under `url` that gives the status and the parsed body. */
export function clientOf(url) {
  return async (path, { org, json, ...options } = {}) => {
    const headers = {
      ...(org && { 'x-org': org }),
      ...(json && { 'content-type': 'application/json' }),
      ...options.headers,
    };
    const response = await fetch(url + path, {
      body: json && JSON.stringify(json),
      ...options,
      headers,
    });
    const isJson = response.headers.get('content-type')?.includes('json');
    return { status: response.status, body: await (isJson ? response.json() : response.text()) };
  };
}

/** Serves an Express or Connect app on the loopback interface until the test ends. */
export async function serve(app) {
  const server = createServer(app).listen(0, '127.0.0.1');
  await once(server, 'listening');
  onTestFinished(() => {
    server.closeAllConnections();
    server.close();
  });
  return clientOf(`http://127.0.0.1:${server.address().port}`);
}

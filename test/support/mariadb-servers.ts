import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir, userInfo } from 'node:os';
import { join } from 'node:path';
import { createConnection } from 'mysql2/promise';
import { vi } from 'vitest';
import { freePort } from '../../examples/free-port.js';
import { run } from './programs.js';

/** A throwaway server of the installed MariaDB, with an empty database `app`. */
export async function startMariadb(...options) {
  const folder = mkdtempSync(join(tmpdir(), 'scopekit-mariadb-'));
  const common = ['--no-defaults', `--datadir=${folder}`, `--user=${userInfo().username}`];
  await run('mariadb-install-db', [...common, '--auth-root-authentication-method=normal']);

  const port = await freePort();
  const place = ['--bind-address=127.0.0.1', `--port=${port}`, `--socket=${folder}/socket`];
  const server = spawn('mariadbd', [...common, ...place, ...options], {
    stdio: 'ignore',
    env: { PATH: `${process.env.PATH}:/usr/sbin` },
  });
  const exited = once(server, 'exit');
  const stop = async () => {
    server.kill('SIGKILL');
    await exited;
    rmSync(folder, { recursive: true, force: true });
  };
  const url = `mysql://root@127.0.0.1:${port}/`;
  const client = await vi
    .waitFor(() => createConnection(url), 30_000)
    .catch(async (error) => {
      await stop();
      throw error;
    });
  await client.query('CREATE DATABASE app');
  await client.end();
  return { url: `${url}app`, port, stop };
}

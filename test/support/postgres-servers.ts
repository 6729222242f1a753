import { spawn } from 'node:child_process';
import { once } from 'node:events';
import {
  appendFileSync,
  chmodSync,
  chownSync,
  mkdtempSync,
  readFileSync,
  rmSync,
  statSync,
} from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import pg from 'pg';
import { vi } from 'vitest';
import { freePort } from '../../examples/free-port.js';
import { run, writeFiles } from './programs.js';

export async function connect(url) {
  const client = new pg.Client(url);
  await client.connect();
  return client;
}

/** Starts a program that speaks PostgreSQL's protocol at `url`, and owns `folder`. */
async function serve(file, args, { url, folder, ...options }) {
  const server = spawn(file, args, { stdio: ['ignore', 'ignore', 'pipe'], ...options });
  await once(server, 'spawn');
  let log = '';
  server.stderr.on('data', (chunk) => (log = `${log}${chunk}`.slice(-4000)));
  const exited = once(server, 'exit');
  const stop = async () => {
    server.kill('SIGQUIT');
    await exited;
    rmSync(folder, { recursive: true, force: true });
  };
  await vi
    .waitFor(async () => (await connect(url)).end(), 30_000)
    .catch(async (cause) => {
      await stop();
      throw new Error(`${file} did not start.\n${log}`, { cause });
    });
  return { url, stop };
}

const atPort = (url, port) => Object.assign(new URL(url), { hostname: '127.0.0.1', port }).href;

/** A streaming replica of an embedded PostgreSQL, which comes without pg_basebackup. */
export async function startReplica(primaryUrl) {
  const folder = mkdtempSync(join(tmpdir(), 'scopekit-replica-'));
  const client = await connect(primaryUrl);
  const [{ data_directory: source }] = (await client.query('SHOW data_directory')).rows;
  await client.query(`SELECT pg_backup_start('replica', true)`);
  await run('cp', ['-a', `${source}/.`, folder]);
  const [{ labelfile }] = (await client.query('SELECT * FROM pg_backup_stop(false)')).rows;
  await client.end();

  rmSync(join(folder, 'postmaster.pid'));
  writeFiles(folder, { backup_label: labelfile, 'standby.signal': '' });
  const port = await freePort();
  const settings = {
    port,
    listen_addresses: '127.0.0.1',
    unix_socket_directories: '',
    primary_conninfo: primaryUrl,
  };
  appendFileSync(
    join(folder, 'postgresql.conf'),
    Object.entries(settings)
      .map(([name, value]) => `${name} = '${value}'\n`)
      .join(''),
  );
  const [postgres] = readFileSync(join(source, 'postmaster.opts'), 'utf8').split(' "');
  const { uid, gid } = statSync(source);
  for (const file of ['backup_label', 'standby.signal']) chownSync(join(folder, file), uid, gid);
  return serve(postgres, ['-D', folder], { url: atPort(primaryUrl, port), folder, uid, gid });
}

/** PgBouncer in transaction mode, with few server connections, which take turns. */
export async function startPgBouncer(serverUrl, poolSize = 2) {
  const folder = mkdtempSync(join(tmpdir(), 'scopekit-pgbouncer-'));
  const server = new URL(serverUrl);
  const port = await freePort();
  const password = server.password && `password=${server.password}`;
  const lines = [
    '[databases]',
    `* = host=${server.hostname} port=${server.port || 5432} user=${server.username} ${password}`,
    '[pgbouncer]',
    ...Object.entries({
      listen_addr: '127.0.0.1',
      listen_port: port,
      unix_socket_dir: '',
      auth_type: 'any',
      pool_mode: 'transaction',
      default_pool_size: poolSize,
      server_round_robin: 1,
    }).map(([name, value]) => `${name} = ${value}`),
  ];
  writeFiles(folder, { 'pgbouncer.ini': `${lines.join('\n')}\n` });
  chmodSync(folder, 0o755);
  // It refuses to run as root.
  const user = process.getuid() === 0 ? ['--user', 'nobody'] : [];
  const env = { PATH: `${process.env.PATH}:/usr/sbin` };
  return serve('pgbouncer', [...user, join(folder, 'pgbouncer.ini')], {
    url: atPort(serverUrl, port),
    folder,
    env,
  });
}

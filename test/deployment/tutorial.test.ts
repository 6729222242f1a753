import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { copyFileSync, readFileSync } from 'node:fs';
import { basename, join } from 'node:path';
import { expect, onTestFinished, test } from 'vitest';
import { useApps } from '../support/apps.js';
import { freePort } from '../support/http.js';
import { run, writeFiles } from '../support/programs.js';

const apps = useApps();

test('each step of the tutorial gives what it shows', async () => {
  const cwd = apps.folder;
  copyFileSync(apps.tarball, join(cwd, basename(apps.tarball)));
  const page = readFileSync('docs/tutorial.md', 'utf8').replaceAll('3000', await freePort());
  const blocks = [...page.matchAll(/^```(\w+)\n(.*?)^```$/gms)].map(([, kind, text]) => ({
    kind,
    text,
  }));
  const env = { npm_config_prefer_offline: 'true', npm_config_audit: 'false' };

  async function serve(command) {
    // In a process group, to be stopped as Ctrl-C would.
    const server = spawn('bash', ['-c', command], {
      cwd,
      detached: true,
      stdio: ['ignore', 'pipe', 'inherit'],
    });
    onTestFinished(() => process.kill(-server.pid, 'SIGINT'));
    return String(await Promise.race([once(server.stdout, 'data'), once(server, 'exit')]));
  }

  let printed;
  let compared = 0;
  for (const { kind, text } of blocks) {
    if (kind === 'sh') {
      printed = await (text.includes('server.ts')
        ? serve(text)
        : run('bash', ['-ec', text], { cwd, env }));
    } else if (kind === 'json' || kind === 'text') {
      const read = kind === 'json' ? JSON.parse : String;
      expect(read(printed)).toEqual(read(text));
      compared++;
    } else {
      writeFiles(cwd, { [/^\/\/ (\S+)/.exec(text)[1]]: text });
    }
  }
  expect(compared).toBeGreaterThan(10);
  expect(await run('npx', ['tsc', '--noEmit'], { cwd })).toBe('');
});

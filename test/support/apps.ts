import { mkdirSync, mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { afterAll, beforeAll } from 'vitest';
import { run, writeFiles } from './programs.js';

/** A folder outside the checkout with the packed tarball in it, and a way to install apps there. */
export function useApps() {
  const apps = {
    folder: undefined,
    tarball: undefined,
    async install(name, packages) {
      const cwd = join(apps.folder, name);
      mkdirSync(cwd, { recursive: true });
      writeFiles(cwd, { 'package.json': { private: true } });
      await run('npm', ['install', '--no-audit', '--no-fund', '--prefer-offline', ...packages], {
        cwd,
      });
      return cwd;
    },
  };
  beforeAll(async () => {
    apps.folder = mkdtempSync(join(tmpdir(), 'scopekit-apps-'));
    const name = await run('npm', ['pack', '--silent', '--pack-destination', apps.folder]);
    apps.tarball = join(apps.folder, name.trim());
  });
  afterAll(() => rmSync(apps.folder, { recursive: true, force: true }));
  return apps;
}

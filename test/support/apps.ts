import { mkdirSync, mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { afterAll, beforeAll, inject } from 'vitest';
import { run, writeFiles } from './programs.js';

/** A folder outside the checkout, the packed tarball, and a way to install apps there. */
export function useApps() {
  const apps = {
    folder: undefined,
    tarball: inject('tarball'),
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
  beforeAll(() => {
    apps.folder = mkdtempSync(join(tmpdir(), 'scopekit-apps-'));
  });
  afterAll(() => rmSync(apps.folder, { recursive: true, force: true }));
  return apps;
}

import { mkdirSync, mkdtempSync, readFileSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { build } from 'tsup';
import { afterAll, beforeAll } from 'vitest';
import { run, writeFiles } from './programs.js';

/** Packs a build without declarations, which take most of a build's time. */
async function packWithoutTypes(destination) {
  const cwd = join(destination, 'package');
  await build({ outDir: join(cwd, 'dist'), dts: false, silent: true });
  const manifest = JSON.parse(readFileSync('package.json', 'utf8'));
  writeFiles(cwd, { 'package.json': { ...manifest, scripts: {} } });
  return pack(destination, { cwd });
}

const pack = (destination, options) =>
  run('npm', ['pack', '--silent', '--pack-destination', destination], options);

/** A folder outside the checkout with the packed tarball in it, and a way to install apps there. */
export function useApps({ types = true } = {}) {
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
    const name = await (types ? pack : packWithoutTypes)(apps.folder);
    apps.tarball = join(apps.folder, name.trim());
  });
  afterAll(() => rmSync(apps.folder, { recursive: true, force: true }));
  return apps;
}

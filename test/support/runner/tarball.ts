import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { run } from '../programs.js';

/** Packs once for the run, so that no two test files build in the checkout at the same time. */
export async function setup({ provide }) {
  const folder = mkdtempSync(join(tmpdir(), 'scopekit-tarball-'));
  const name = await run('npm', ['pack', '--silent', '--pack-destination', folder]);
  provide('tarball', join(folder, name.trim()));
  return () => rmSync(folder, { recursive: true });
}

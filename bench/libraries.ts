import { createRequire } from 'node:module';
import { sep } from 'node:path';
import type * as Typeorm from 'typeorm';
import type * as Scopekit from 'typeorm-scopekit';
import type * as RowSecurity from 'typeorm-scopekit/row-security';

const require = createRequire(import.meta.url);

/** A copy of TypeORM that the patch never touches, so that both can take turns in one process. */
export const unpatched = require('typeorm') as typeof Typeorm;

for (const path of Object.keys(require.cache)) {
  if (path.includes(`${sep}node_modules${sep}typeorm${sep}`))
    Reflect.deleteProperty(require.cache, path);
}

export const patched = require('typeorm') as typeof Typeorm;

/** The build, as users get it. */
export const scopekit = require('../dist/index.cjs') as typeof Scopekit;
scopekit.patchSelectQueryBuilder();
export const rowSecurity = require('../dist/row-security.cjs') as typeof RowSecurity;

type Entities = Typeorm.EntitySchema[];

/**
 * A data source of each TypeORM, with the tables of the first. They share one connection, because
 * two server processes differ in speed by more than the libraries do.
 */
export async function connect(url: string, plainEntities: Entities, ourEntities: Entities) {
  const options = { type: 'postgres', url, poolSize: 1, extra: { idleTimeoutMillis: 0 } } as const;
  const plain = await new unpatched.DataSource({
    ...options,
    entities: plainEntities,
  }).initialize();
  const ours = await new patched.DataSource({ ...options, entities: ourEntities }).initialize();
  await plain.query('DROP SCHEMA public CASCADE; CREATE SCHEMA public');
  await plain.synchronize();

  const poolOf = (source: Typeorm.DataSource) => source.driver as unknown as { master: unknown };
  const spare = poolOf(ours).master;
  poolOf(ours).master = poolOf(plain).master;
  const close = async () => {
    poolOf(ours).master = spare;
    await Promise.all([plain.destroy(), ours.destroy()]);
  };
  return { plain, ours, close };
}
